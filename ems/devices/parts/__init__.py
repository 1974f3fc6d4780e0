"""What several kinds of device share, such as unit commitment and efficiency curves."""
