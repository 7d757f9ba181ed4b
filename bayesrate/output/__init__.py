"""What people look at: plots, the report, the workbook and the display in notebooks."""
