"""The SQLite database in the state directory."""

from ems.service.store.means import read_means
from ems.service.store.plans import read_plan_request

__all__ = ["read_means", "read_plan_request"]
