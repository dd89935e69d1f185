"""Reading and writing: tables, pictures, messages, bags and footage."""
