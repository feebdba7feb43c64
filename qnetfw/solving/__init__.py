"""Finding and proving plans. Start with schedule.py, which says what a solve does, and ledger.py, which judges it."""
