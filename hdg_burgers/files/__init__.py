"""Reading the arrays and tables that users bring. Nothing here knows what they mean."""
