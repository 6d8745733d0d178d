# Copy this folder into a git repository of its own, commit it, and run: bwaa try HEAD
bot:
  # With dependencies: python3 -m venv .venv && .venv/bin/pip install -r requirements.txt
  build: python3 -m venv --without-pip .venv
  run: .venv/bin/python -u bot.py
  serve:
    listen: 127.0.0.1:8080
  services:
    dice:
      core: {http: /healthz}
      full: {http: /roll}
trial:
  mode: shadow # no user meets unmerged code, and one host is enough
  soak: 2s
