# An IRC bot as its authors ship it: Limnoria, which Debian and PyPI have as "limnoria".
# Copy this folder into a git repository of its own, and commit it.
bot:
  run: exec supybot bot.conf
  singleton: true # two copies would both answer
  services:
    irc:
      core: {log: "Join to #bots on home synced"}
trial:
  mode: shadow
