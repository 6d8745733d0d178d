# One node's settings. Every value here is the default unless it is marked "e.g.".
# docs/config.md has the details. Relative paths start at this file.

listen: 127.0.0.1:3000     # for people and peers alike; on a real network, this host's address
advertise: ""              # the IP:PORT or NAME:PORT that other nodes reach; default: listen
public_url: ""             # on the clerk: where others reach its pages, for the link in a commit status
data_dir: ""               # default: a folder of its own under ~/.local/state/bwaa
sloth: 1ms                 # the wait before every behavior, from 1ms to 1m

log:
  format: text             # text | json
  level: info              # debug | info | warn | error
  file: false              # also write logs/net.log in data_dir, rotated at 4 MiB

github:
  repo: acme/bot           # e.g.; default: from the clone's origin
  branch: ""               # default: the repository's default branch
  user: ""                 # default: the token's account
  token: ${GITHUB_TOKEN}   # any secret may be ${VAR} or file:PATH
  # app: {id: 123, key: "file:app.pem"}   # e.g.; a GitHub App, in place of the token
  api_url: https://api.github.com/
  webhook_secret: ""       # empty: the webhook is off
  poll: 30s
  writes: {per_minute: 80, per_hour: 500, gap: 1s}   # for the whole account

# gitea:                   # in place of github, for Gitea or Forgejo
#   url: https://code.example   # e.g.
#   repo: acme/bot         # e.g.; default: from the clone's origin
#   branch: ""
#   user: ""
#   token: ${GITEA_TOKEN}
#   webhook_secret: ""
#   poll: 30s
#   writes: {per_minute: 600, per_hour: 20000, gap: 0s}

network:
  clerk_user: ""           # the clerk's account; default: the repository's owner
  clerk: ""                # its IP:PORT or NAME:PORT; empty on other accounts: found through NETINIT
  clerk_key: ""            # its public key; default: learned at the first check-in
  secret: ${BWAA_SECRET}   # the same on every node
  fail_after: 3s           # silence after which a node counts as gone
  deputies: []             # 3 or 5 addresses, the clerk's among them, that can hold its office

bot:
  repo: .                  # your clone, which bwaa only reads
  dir: ""                  # the folder of the repository in which the commands start
  build: npm ci            # e.g.; optional
  run: node main.js        # e.g.
  env: {}                  # e.g. {DB: "${BWAA_STATE_DIR}/notes.db"}
  env_file: ""             # such as .env; bot.env overrides it
  persist: []              # e.g. [notes.db, uploads]; paths in the bot's folder that outlive a release
  singleton: false         # true: the bot runs on one host, and the others stand by
  sandbox: auto            # auto | require | off
  writable: []             # more paths that the bot may write
  hidden: []               # more paths that it may not read
  sloth_proxy: false       # space the bot's own HTTP requests by the sloth delay
  stop_signal: TERM        # TERM | INT | HUP | QUIT | USR1 | USR2 | KILL
  stop_mode: tree          # tree | main: who gets the stop signal
  stop_timeout: 5s         # between that signal and KILL
  # serve:                 # absent: the bot listens for itself
  #   listen: ":8080"      # e.g.; the node listens here, and gives the bot a loopback port in PORT
  #   overlap: true        # false: two copies of the bot never run at once, and requests wait instead
  #   drain: 30s           # for the requests of a release that is replaced
  #   trusted_proxies: []  # addresses or networks whose X-Forwarded headers are believed
  #   tls: {cert: fullchain.pem, key: privkey.pem}   # e.g.
  services:                # e.g.; a check is http, tcp or run. With serve, http may be just a path
    web:
      core: {http: "http://127.0.0.1:8080/healthz"}
      full: {run: ./smoke-test.sh, timeout: 10s}
      optional: false

trial:
  enabled: true            # false: this host never runs a trial
  max_hosts: 0             # set on the clerk; 0: half the network, rounded up
  allow: collaborators     # set on the clerk; collaborators | approved | anyone
  start_timeout: 60s
  soak: 30s                # the least time for which new code is compared with the old
  timeout: 10m             # the whole trial, build included
  sloth: 300ms
  env: {}                  # overrides bot.env on the host that runs the trial
  max_memory: 0            # 0: three quarters of the host's
  max_disk: 10GiB
  mode: live               # live | shadow: no user meets unmerged code, and one host is enough
  requests: []             # e.g. [/items/1, {method: POST, path: /search, body: '{"q": "x"}'}]
  rate: 200                # requests a second to each side of a comparison, at most; 0: none
  sample:                  # the users' requests that the door keeps for trials
    enabled: true
    exclude: []            # e.g. [/logout, /items/:id/like]
    strangers: false       # true: a stranger's code is sent them too
  tolerance: {errors: 0.01, latency: 2, latency_margin: 5ms, cpu: 2, memory: 2}

upgrade:
  when: merge              # trial | merge | never
  operational: []          # services that must be fully operational on the new HEAD
  core: []                 # services that must keep their core
  watch: 10m               # for this long, a merged release that breaks is rolled back

bwaadcast:
  quiet: false             # true: a bot edits one comment of its own in each channel, so nobody is mailed
  repo: ""                 # another repository for the channels' issues
  issues: {}               # e.g. {SYMPTOMS: 192}; default: the clerk finds or opens them
  nats: ""                 # e.g. nats://127.0.0.1:4222; replaces the issues

# The rest is off unless you uncomment it.
#
# vote:                    # set on the clerk
#   merge: {period: 15m, min_votes: 7, supermajority: 0.65}
#   trial: {min_votes: 3}
#   voters: collaborators  # collaborators | stargazers | a list of logins
#
# announce:                # set on the clerk
#   mastodon: {url: "https://mastodon.example", token: "${MASTODON_TOKEN}"}
#   x:
#     api_url: https://api.x.com/
#     api_key: ${X_API_KEY}
#     api_secret: ${X_API_SECRET}
#     access_token: ${X_ACCESS_TOKEN}
#     access_secret: ${X_ACCESS_SECRET}
#
# chat:
#   name: ""               # this bot's name in the hierarchy; default: its address
#   prefix: "."
#   order: []              # names; default: clerk, dispatchers, testers by rank
#   turn: 1s               # how long each bot is waited for
#   commands:              # e.g.
#     ping: {run: echo pong}
#     quote: {http: "http://127.0.0.1:8080/quote"}
#     deploy: {run: ./deploy.sh, exclusive: true, timeout: 1m}
#   irc:
#     server: irc.example.net:6697   # e.g.
#     tls: true
#     ca_file: ""          # default: the system's certificates
#     nick: bwaa
#     password: ""
#     sasl: {user: bwaa, password: "${IRC_PASSWORD}"}   # e.g.
#     client_cert: ""      # file:PATH of a certificate and its key
#     nickserv: {user: bwaa, password: "${IRC_PASSWORD}"}   # e.g.; for a network without SASL
#     channels: ["#bots"]  # e.g.; in quotes, since # starts a comment; with a key: "#bots KEY"
#     pace: {burst: 3, every: 2s}
#   discord:
#     token: ${DISCORD_TOKEN}
#     api_url: https://discord.com/api/v9/
#     channels: []         # IDs; default: all that it may write in
#     pace: {burst: 5, every: 1s}
#
# fleet:                   # set on the clerk, but for enabled and ip
#   networks:              # e.g.; each also takes the keys of chat.irc
#     - {name: example, server: "irc.example.net:6697", nick: logger, channels: ["#a", "#b"], connections_per_ip: 3}
#   postgres: ""           # default: a store on each host
#   retention: 720h
#   max_size: 1GiB
#   retry_after: 15m       # after a connection has sunk
#   enabled: true          # false: this host logs no channel
#   ip: ""                 # as IRC servers see this host; default: that of advertise
