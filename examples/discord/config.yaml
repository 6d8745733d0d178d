# Copy this folder into a git repository of its own, and commit it. It needs the tokens of two Discord
# applications: the real bot's, and a staging bot's that is only in a server of your own.
bot:
  build: npm install --no-audit --no-update-notifier
  run: exec node main.js
  env: {DISCORD_TOKEN: "${DISCORD_TOKEN}"}
  singleton: true # two copies would both answer
  services:
    discord:
      core: {log: "Logged in as"}
trial:
  mode: shadow
  env: {DISCORD_TOKEN: "${DISCORD_STAGING_TOKEN}"} # without this, pull requests are only built
