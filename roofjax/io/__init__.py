"""Reading and writing users' files. Every command goes through here, so each kind of input is handled once."""
