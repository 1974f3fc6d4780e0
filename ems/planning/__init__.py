"""Site, forecast and state in; a verified plan out. No sockets and no database."""
