"""Reading what users write: text, TOML and JSON documents, tables, and validated options."""
