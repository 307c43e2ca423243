"""What every kind of model shares of an adaptation: its steps, their chains, and its reports."""
