"""The one place where data enters: any table becomes clean columns, or a clear error."""
