"""The reproduction report: verdicts and numbers from the tables, set in type by Typst."""
