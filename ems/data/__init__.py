"""A user's file in, time series out: text, workbooks, times, units and publishers' formats."""
