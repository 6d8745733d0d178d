# The settings of one node. Most people need only these ten lines, and "bwaa init" writes such a file for you.

listen: 127.0.0.1:3000     # the node's own port; with several hosts, an address that the others reach
bot:
  build: npm ci            # e.g.; it runs once for each new commit, and is optional
  run: node main.js        # e.g.; it runs your bot, in the foreground
  env_file: ""             # a file of variables for the bot, such as .env
  persist: []              # the bot's files to keep from one commit to the next, such as [notes.db, uploads]
  singleton: false         # true if the bot must run on one host only, as most chat bots must
  services:                # how to tell that the bot works; docs/checks.md has the other kinds of check
    web:                   # e.g.
      core: {http: "http://127.0.0.1:8080/healthz"}

# Those lines expect a token in GITHUB_TOKEN, and a long random secret in BWAA_SECRET. The repository is that of the
# clone in which this file lies. If you have only one host, also set trial.mode to shadow, below.
#
# The remaining keys follow, starting with the rest of "bot". Each value is the default unless it is marked "e.g.".
# Relative paths start at this file's folder. Any token or secret may be written as ${VAR} or file:PATH.
# docs/config.md has the details, and docs/concepts.md explains words such as clerk, trial and shadow.

  repo: .                  # your clone, which bwaa only reads
  dir: ""                  # the folder of the repository in which the commands start
  env: {}                  # variables that override env_file, such as {DB: "${BWAA_STATE_DIR}/notes.db"}
  sandbox: auto            # auto uses it where the kernel has one; or require, or off
  writable: []             # more paths that the sandbox lets the bot write
  hidden: []               # more paths that it does not let the bot read
  sloth_proxy: false       # true spaces the bot's own HTTP requests by the sloth delay
  stop_signal: TERM        # it asks the bot to stop; or INT, HUP, QUIT, USR1, USR2 or KILL
  stop_mode: tree          # tree sends that signal to all the bot's processes, and main only to the main one
  stop_timeout: 5s         # the time from that signal until KILL
  # serve:                 # the front door for an HTTP bot; without it, the bot listens for itself
  #   listen: ":8080"      # e.g.; the node listens here, and gives the bot a loopback port in PORT
  #   overlap: true        # false if two copies of the bot must never run at once; requests then wait
  #   drain: 30s           # how long a release that is replaced may finish its requests
  #   trusted_proxies: []  # the addresses or networks whose X-Forwarded headers are believed
  #   tls: {cert: fullchain.pem, key: privkey.pem}   # e.g.

# How pull requests are tried.
trial:
  mode: live               # with shadow, no user meets unmerged code, and one host is enough
  env: {}                  # variables that override bot.env in a trial, such as a test account's token
  enabled: true            # false if this host should never run a trial
  allow: collaborators     # on the clerk: whose code runs without approval; or approved (nobody's), or anyone
  max_hosts: 0             # on the clerk: how many hosts may run unmerged code; 0 is half of them, rounded up
  start_timeout: 60s       # how long the bot may take to come up
  soak: 30s                # the least time for which new code is compared with the old
  timeout: 10m             # the limit for the whole trial, build included
  sloth: 300ms             # the least sloth delay during a trial
  max_memory: 0            # the new code's limit; 0 is three quarters of the host's memory
  max_disk: 10GiB          # the new code's limit; 0 is none
  requests: []             # what every trial sends, such as [/items/1, {method: POST, path: /search, body: "q=x"}]
  rate: 200                # the most requests a second to the old code, and to the new; 0 sends none
  sample:                  # your users' requests, which the front door keeps for trials
    enabled: true
    exclude: []            # routes to leave out, such as [/logout, /items/:id/like]
    strangers: false       # true sends them to a stranger's code too
  tolerance:               # how much worse the new code may be
    errors: 0.01           # the further share of a route's requests that may fail
    latency: 2             # a route is too slow if it takes this many times as long,
    latency_margin: 5ms    # and also this much longer
    cpu: 2                 # times the old code's use
    memory: 2

# When this host moves to new code.
upgrade:
  when: merge              # trial also takes code that has passed but is not merged; never stays put
  watch: 10m               # for this long, a merged release that breaks is rolled back
  operational: []          # the services that must pass all their checks on the new code
  core: []                 # the services that must pass at least their core check

# Where the repository is, and how the node signs in.
github:
  repo: ""                 # OWNER/NAME; by default, that of the clone's origin
  branch: ""               # the branch that pull requests go into; by default, the repository's default branch
  token: ${GITHUB_TOKEN}
  # app: {id: 123, key: "file:app.pem"}   # e.g.; a GitHub App, in place of the token
  user: ""                 # by default, the token's account
  # api_url: https://api.github.com/      # set it for GitHub Enterprise, or if the origin is a mirror
  webhook_secret: ""       # the webhook is off while this is empty
  poll: 30s                # how often the clerk looks for news
  writes: {per_minute: 80, per_hour: 500, gap: 1s}   # the limits of the whole account

# For Gitea or Forgejo, delete the github section and uncomment this one.
# gitea:
#   url: https://code.example   # e.g.
#   repo: ""
#   branch: ""
#   token: ${GITEA_TOKEN}
#   user: ""
#   webhook_secret: ""
#   poll: 30s
#   writes: {per_minute: 600, per_hour: 20000, gap: 0s}

# How the nodes find and trust each other. "bwaa join" fills this in from an invite.
network:
  secret: ${BWAA_SECRET}   # the same on every node
  clerk_user: ""           # the clerk's account; by default, the repository's owner
  clerk: ""                # the clerk's IP:PORT or NAME:PORT; by default, it is read from the NETINIT channel
  clerk_key: ""            # the clerk's public key; by default, it is learned when this node first joins
  fail_after: 3s           # a node that is silent for this long counts as gone
  deputies: []             # 3 or 5 addresses, the clerk's among them, that can take over as clerk

# The channels: six issues in which the nodes say what they do.
bwaadcast:
  quiet: false             # true has each node edit one comment of its own in each, so that nobody is mailed
  repo: ""                 # another repository for those issues
  issues: {}               # issues of your choice, such as {SYMPTOMS: 192}; by default, the clerk finds or opens them
  nats: ""                 # a NATS server to use in place of the issues, such as nats://127.0.0.1:4222

# The node itself.
advertise: ""              # the IP:PORT or NAME:PORT at which the other nodes reach it; by default, listen
public_url: ""             # on the clerk: the URL of its pages, to which a commit status then links
data_dir: ""               # by default, a folder of its own under ~/.local/state/bwaa
sloth: 1ms                 # a delay before each step that the node takes in the network, from 1ms to 1m
log:
  format: text             # or json
  level: info              # or debug, warn or error
  file: false              # true also writes logs/net.log in data_dir, which is rotated at 4 MiB

# The rest is off unless you uncomment it.

# vote:                    # on the clerk: let people vote on pull requests (docs/github.md)
#   merge: {period: 15m, min_votes: 7, supermajority: 0.65}
#   trial: {min_votes: 3}
#   voters: collaborators  # or stargazers, or a list of logins

# announce:                # on the clerk: post verdicts and merges to Mastodon or X
#   mastodon: {url: "https://mastodon.example", token: "${MASTODON_TOKEN}"}   # e.g.
#   x:
#     api_url: https://api.x.com/
#     api_key: ${X_API_KEY}                 # e.g., as are the next three
#     api_secret: ${X_API_SECRET}
#     access_token: ${X_ACCESS_TOKEN}
#     access_secret: ${X_ACCESS_SECRET}

# chat:                    # commands on IRC or Discord that exactly one host answers (docs/chat.md)
#   name: ""               # this bot's name in "order"; by default, its address
#   prefix: "."            # what a command starts with
#   order: []              # who answers first; by default the clerk, the dispatchers, and the testers by rank
#   turn: 1s               # how long each bot is waited for
#   commands:              # e.g.
#     ping: {run: echo pong}
#     quote: {http: "http://127.0.0.1:8080/quote"}
#     deploy: {run: ./deploy.sh, exclusive: true, timeout: 1m}
#   irc:                   # docs/irc.md compares the ways to log in
#     server: irc.example.net:6697   # e.g.
#     tls: true
#     ca_file: ""          # by default, the system's certificates are trusted
#     nick: bwaa
#     password: ""         # the server's password
#     sasl: {user: bwaa, password: "${IRC_PASSWORD}"}   # e.g.
#     client_cert: ""      # file:PATH of a certificate and its key
#     nickserv: {user: bwaa, password: "${IRC_PASSWORD}"}   # e.g.; for a network without SASL
#     channels: ["#bots"]  # e.g.; use quotes, since # starts a comment; with a key, write "#bots KEY"
#     pace: {burst: 3, every: 2s}   # it sends three lines at once, and then one every 2 seconds
#   discord:
#     token: ${DISCORD_TOKEN}
#     api_url: https://discord.com/api/v9/
#     channels: []         # their IDs; by default, all that the bot may write in
#     pace: {burst: 5, every: 1s}

# fleet:                   # log IRC channels (docs/fleet.md); all but "enabled" and "ip" is set on the clerk
#   networks:              # e.g.; each also takes the keys of chat.irc
#     - {name: example, server: "irc.example.net:6697", nick: logger, channels: ["#a", "#b"], connections_per_ip: 3}
#   postgres: ""           # a database's URL; by default, each host stores its own lines
#   retention: 720h        # how long a host keeps a line
#   max_size: 1GiB         # how much a host keeps
#   retry_after: 15m       # how long a host stays away from a network that it could not connect to
#   enabled: true          # false if this host should log no channel
#   ip: ""                 # this host's address as IRC servers see it; by default, that of advertise
