"""One cell in its fluid: its preparation, its steps, its motors' programme, plug-ins, and what is measured."""
