package setup

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

const (
	readsPort = readsVariable + `PORT\b|\$\{?PORT\b|\bPORT\b[^{}]*\}\s*=\s*process\.env|\(\s*"PORT"\s*,`
	// usualPort finds the number in such code as process.env.PORT || 3000.
	usualPort = `\bPORT\b[^\n\w]{1,12}(?:or )?["']?(\d{4,5})\b`
	// servesHTTP finds a server, whatever its port.
	servesHTTP = `\.listen\(|\bListenAndServe|\bHTTPServer\(|\b(?:gunicorn|uvicorn)\b|` +
		`(?m:^(?:from|import) (?:flask|fastapi|django)\b)`

	credential = namesVariable +
		`([A-Z0-9_]*(?:TOKEN|SECRET|PASSWORD|API_?KEY|DATABASE|DB_|DSN|POSTGRES|MYSQL|MONGO|REDIS|AMQP)[A-Z0-9_]*)\b`
	// harmless are the names among those with which a second copy can act on nothing outside.
	harmless = `^(SESSION|COOKIE|JWT|CSRF|ADMIN)_|^SECRET_KEY$|_(PATH|FILE|DIR)$`

	keepsFiles = `(?i)\b(?:sqlite3?|bbolt|leveldb|lowdb|nedb|tinydb|shelve)\b`
)

// guessServe proposes a door for a bot that reads PORT. The door's port is not that of the node's own address.
func (h *Host) guessServe(bot project, code sources) {
	values := h.envFile()
	code = append(slices.Clone(code), source{text: h.Run})
	hubot := chatLibrary(code) == "hubot" && values["HUBOT_HTTPD"] != "false" && values["EXPRESS_PORT"] == "" &&
		!matches(`--disable-httpd|hubot.* -d\b`, h.Run+bot.manifest().Scripts["start"])
	if code.find(readsPort) == "" && !hubot && !h.serverReadsPort(bot) {
		if !h.Singleton && code.find(servesHTTP) != "" {
			h.Steps = append(h.Steps, "to have your users' requests used in trials, "+
				"make the bot listen on the port in PORT, and set bot.serve.listen to its public address")
		}
		return
	}
	port := cmp.Or(values["PORT"], code.find(usualPort))
	if config.HostPort(":"+port) == "" {
		port = "8080"
	}
	usual := port
	for _, other := range []string{"8080", "8081"} {
		if strings.HasSuffix(h.Listen, ":"+port) {
			port = other
		}
	}
	h.WhyOnce = cmp.Or(h.WhyOnce, h.reasonToRunOnce(code, values))
	h.Serve = &config.Serve{Listen: ":" + port, Overlap: h.WhyOnce == "", Drain: config.DefaultDrain}
	h.because("serve", "the bot listens on the port in PORT, so the node takes its requests, on every interface")
	if port != usual {
		h.because("serve.listen", "the bot's usual port %s is the node's own; to keep it, change listen too", usual)
	}
}

// serverReadsPort reports whether the bot is started by a server that reads PORT when it is given no address.
func (h *Host) serverReadsPort(bot project) bool {
	command := h.Run + " " + bot.manifest().Scripts["start"]
	return matches(`\bgunicorn `, command) && !matches(` (-b|--bind|-c|--config)`, command) &&
		!bot.has("gunicorn.conf.py") ||
		matches(`\bnext start\b`, command) && !matches(` (-p|--port)`, command)
}

func (h *Host) reasonToRunOnce(code sources, values map[string]string) string {
	for _, name := range code.all(credential) {
		local := matches(databaseFile, fileOf(values[name])) && len(h.Persist) > 0
		if !matches(harmless, name) && !local {
			return fmt.Sprintf("both would act with its %.60s", name)
		}
	}
	// What persists is safe: a shadow gets a copy, and the host stops the old release first where it must.
	if code.find(`BWAA_STATE_DIR`) != "" || code.find(keepsFiles) != "" && len(h.Persist) == 0 {
		return "both would write to its files"
	}
	return ""
}
