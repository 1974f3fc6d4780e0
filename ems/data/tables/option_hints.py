"""Message fragments that tell the user which read option to set."""

import shlex


def with_option(option: str, value: str) -> str:
    """How to set an option, on the command line and in a site file."""
    setting = f"{option} = {value}" if value.isdigit() else f'{option} = "{value}"'
    return f"add ,{option}={value} to the file's name (in a site file, {setting})"


def with_column(series: str, column: str) -> str:
    setting = f'columns = {{ {series} = "{column}" }}'
    return f"add ,{series}={shlex.quote(column)} to the file's name (in a site file, {setting})"
