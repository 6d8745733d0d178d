# Copy this folder into a git repository of its own, commit it, and run: bwaa try HEAD
bot:
  build: npm ci --no-audit --no-update-notifier
  run: node main.js
  serve:
    listen: 127.0.0.1:8080
    overlap: false # two copies would both write its counter
  services:
    quotes:
      core: {http: /healthz}
      full: {http: /quote}
trial:
  soak: 2s
