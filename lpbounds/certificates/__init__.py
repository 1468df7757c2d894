"""The witnesses, their checks, and the gate through which they count. No solver is used."""
