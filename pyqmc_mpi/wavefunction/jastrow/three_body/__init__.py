"""The electron-electron-nucleus term. panels.py has its formula."""
