"""Reading and writing points over Modbus-TCP and OPC UA, in the site's units and signs."""
