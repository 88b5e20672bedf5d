"""One cell in its fluid: its preparation, its steps, its motors' reversals, plug-ins, and what is measured."""
