package setup

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

// maxSource and maxSources bound the bytes that a guess reads, of one file and in all.
const maxSource, maxSources = 256 << 10, 4 << 20

// What a project's files may say. These are compiled only for a guess, so that no node holds them.
const (
	sourceFile = `\.([cm]?[jt]s|py|go|rb|rs|java|kt|php|sh|toml)$|` +
		`(^|/)(package\.json|requirements\.txt|go\.mod|Gemfile|Procfile|\.env[\w.]*)$`
	notTheBot = `^(\..*|node_modules|vendor|venv|dist|tests?|docs?|examples?)$`

	readsVariable = `(?:\benv\.|\b(?:env|ENV|environ)\[["']|` +
		`(?i:\b(?:getenv|environ\.get|lookupenv|env\.get|env\.fetch|env::var))\(\s*["'])`
	readsPort = readsVariable + `PORT\b|\$\{?PORT\b|\bPORT\b[^{}]*\}\s*=\s*process\.env`
	// usualPort finds the number in such code as process.env.PORT || 3000.
	usualPort = `\bPORT\b[^\n\w]{1,12}(?:or )?["']?(\d{4,5})\b`

	chatLibrary = `(?im)(?:^|["'/]|import |from )(hubot|discord(?:\.js|\.py|go)?|nextcord|irc(?:-framework)?|` +
		`girc|sopel|errbot|slack[-_/](?:bolt|sdk|go)|telegraf|grammy|aiogram|tmi\.js|` +
		`(?:python-|node-)?telegram(?:-bot(?:-api)?)?|matrix-(?:js-sdk|nio|bot-sdk))(?:["'=<>~/\[]|\s+v\d|\s+import|$)`
	credential = `(?m)(?:` + readsVariable + `|^(?:export )?)` +
		`([A-Z0-9_]*(?:TOKEN|SECRET|PASSWORD|API_?KEY|DATABASE|DB_|DSN|POSTGRES|MYSQL|MONGO|REDIS|AMQP)[A-Z0-9_]*)\b`
	keepsFiles = `BWAA_STATE_DIR|(?i:\b(?:sqlite3?|bbolt|leveldb|lowdb|nedb|tinydb|shelve)\b)`
)

// GuessServe proposes a door for a bot that reads PORT, and returns nil for any other. The door's port is
// not that of the node's own address. WhyOnce says why the bot may not run twice, if that seems so.
func GuessServe(dir, nodeListen string) (_ *config.Serve, whyOnce string) {
	sources := project(dir).sources()
	if _, reads := find(sources, readsPort); !reads {
		return nil, ""
	}
	port, _ := find(sources, usualPort)
	if config.HostPort(":"+port) == "" {
		port = "8080"
	}
	whyOnce = reasonToRunOnce(sources)
	for _, other := range []string{"8080", "8081"} {
		if strings.HasSuffix(nodeListen, ":"+port) {
			port = other
		}
	}
	return &config.Serve{Listen: ":" + port, Overlap: whyOnce == "", Drain: config.DefaultDrain}, whyOnce
}

func reasonToRunOnce(sources [][]byte) string {
	if library, found := find(sources, chatLibrary); found {
		return fmt.Sprintf("it uses %s, and two chat bots would both answer", library)
	}
	if name, found := find(sources, credential); found {
		return fmt.Sprintf("both would act with its %.60s", name)
	}
	if _, found := find(sources, keepsFiles); found {
		return "both would write to its files"
	}
	return ""
}

// find returns the last group of a pattern's first match.
func find(sources [][]byte, pattern string) (group string, found bool) {
	compiled := regexp.MustCompile(pattern)
	for _, text := range sources {
		if m := compiled.FindSubmatch(text); m != nil {
			return string(m[len(m)-1]), true
		}
	}
	return "", false
}

// sources returns the text of the project's own code and manifests.
func (p project) sources() (texts [][]byte) {
	files, room := os.DirFS(string(p)), maxSources
	wanted, unwanted := regexp.MustCompile(sourceFile), regexp.MustCompile(notTheBot)
	_ = fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() && path != "." && unwanted.MatchString(entry.Name()) {
			return fs.SkipDir
		}
		info, _ := entry.Info()
		if info != nil && info.Mode().IsRegular() && info.Size() <= maxSource && wanted.MatchString(path) {
			text, _ := fs.ReadFile(files, path) // it is only a guess
			texts, room = append(texts, text), room-len(text)
		}
		if room <= 0 {
			return fs.SkipAll
		}
		return nil
	})
	return texts
}
