"""The terms of time: `Trend`, which carries rates to a future period, and `Development`, which matures a past one."""
