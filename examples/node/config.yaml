# Copy this folder into a git repository of its own, commit it, and run: bwaa try HEAD
bot:
  build: npm ci --no-audit --no-update-notifier
  run: node main.js
  env: {PORT: 8080}
  services:
    quotes:
      core: {http: "http://127.0.0.1:8080/healthz"}
      full: {http: "http://127.0.0.1:8080/quote"}
trial:
  soak: 2s
