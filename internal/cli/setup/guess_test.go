package setup

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

type files = map[string]string

func writeFiles(t *testing.T, dir string, content files) {
	for name, text := range content {
		path := filepath.Join(dir, name)
		testenv.OK(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)))
	}
}

// guess looks at a clone in which git has all the files that are not ignored.
func guess(t *testing.T, content files) Host {
	dir := t.TempDir()
	writeFiles(t, dir, content)
	testenv.OK(t, exec.Command("sh", "-c", `cd "$0" && git init -q && git add -A`, dir).Run())
	h := Host{Listen: "127.0.0.1:3000", Clone: &git.Clone{Dir: dir}}
	h.Guess(t.Context(), "")
	return h
}

func TestOrdinaryProjects(t *testing.T) {
	t.Setenv("GREETING", "hello")
	const program = "package main\n"
	for name, c := range map[string]struct {
		files     files
		want, not []string
	}{
		"Express with SQLite and uploads": {files{
			"package.json": `{"scripts": {"start": "node --env-file=.env src/app.js"},
				"dependencies": {"better-sqlite3": "9"}}`,
			"src/app.js": `app.listen(process.env.PORT); new Database(path.join(__dirname, '..', 'notes.db'))
				multer({dest: 'uploads/'}); link("discord"); process.env.GREETING; process.env.HOME; process.env.NO_SUCH
				// new Database('old.db')
				read('data/words.json')`,
			"data/words.json": "[]", ".env": "PORT=4100\nSESSION_SECRET=x",
			".gitignore": ".env\nnode_modules\nThumbs.db",
		}, []string{
			"build: touch .env && npm install\n", "env_file: .env", "persist:\n    - notes.db\n    - uploads\n  #",
			":4100", "overlap: true", "mode: shadow", "env:\n    GREETING: ${GREETING}\n  #",
		}, []string{"singleton"}},
		"Hubot": {files{
			"package.json": `{"scripts": {"start": "hubot"}, "dependencies": {"hubot": "11"}}`,
			"Procfile":     "release: ./migrate\nweb: bin/hubot -a irc\n", ".gitignore": ".env",
			".env": "HUBOT_IRC_NICK=a",
		}, []string{
			"; bin/hubot -a irc", "singleton: true", ":8080", "overlap: false",
			"#   HUBOT_IRC_NICK: ${TRIAL_HUBOT_IRC_NICK}",
		}, nil},
		"irc-framework": {files{
			"package.json": `{"main": "bot.js", "dependencies": {"irc-framework": "4"}}`, ".gitignore": "karma.json",
			"bot.js": "const FILE = './karma.json'\nbot.on('registered', () => {\n" +
				"  console.log('Connected to ' + host)\n})",
		}, []string{"run: node bot.js", "- karma.json", "singleton: true", "log: Connected to\n", "mode: shadow"},
			[]string{"serve:"}},
		"discord.js": {files{
			"package.json": `{"dependencies": {"discord.js": "14"}}`, "data/.gitkeep": "", ".gitignore": "data/*.json",
			"index.js": "client.once(Events.ClientReady, c => {\n" +
				" console.log(`\\x1b[32mLogged in as ${c.user.tag}.`)\n})\n" +
				"client.login(process.env.DISCORD_TOKEN)",
		}, []string{"log: Logged in as\n", "DISCORD_TOKEN: ${DISCORD_TOKEN}", "#   DISCORD_TOKEN: ${TRIAL_",
			"- data\n"}, nil},
		"a line that is not always printed": {files{
			"bot.py": "import discord\nasync def on_ready():\n    if DEBUG:\n        print('Logged in')",
		}, []string{"singleton: true"}, []string{"\n  services:"}},
		"Go with SQLite": {files{
			"go.mod": "module notes\nrequire modernc.org/sqlite v1.0.0", "cmd/migrate/main.go": program,
			"cmd/server/main.go": program +
				`sql.Open("sqlite", "file:notes.db?_pragma=busy_timeout(5000)"); os.Getenv("PORT")`,
			"cmd/server/a_test.go": `open("fixture.db")`,
		}, []string{"./cmd/server\n", "persist:\n    - notes.db\n  #", "there is also cmd/migrate", "overlap: true"},
			nil},
		"Go with a Dockerfile": {files{
			"go.mod": "", "cmd/server/main.go": program, "cmd/relay/main.go": program,
			"Dockerfile": "FROM golang\nRUN go build \\\n -o /out/app ./cmd/relay\nCMD [\"x\"]\nFROM scratch\n" +
				"ENTRYPOINT [\"/app\"]\nCMD [\"-name\", \"a b\"]",
		}, []string{"./cmd/relay\n", "run: .bin/bot -name 'a b'", "the Dockerfile's command"}, nil},
		"Python with a Dockerfile": {files{
			"requirements.txt": "flask", "main.py": "",
			"Dockerfile": "FROM python\nWORKDIR /app\nCMD python /app/serve.py",
		}, []string{"run: .venv/bin/python -u ./serve.py"}, nil},
		"a pnpm monorepo": {files{
			"package.json": `{"scripts": {"build": "pnpm -r build"}}`, "pnpm-lock.yaml": "",
			"pnpm-workspace.yaml":        "packages:\n  - 'apps/*'\n  - packages/**\n",
			"apps/admin/package.json":    `{"scripts": {"start": "next start"}}`,
			"apps/bot/package.json":      `{"scripts": {"start": "node dist/index.js"}}`,
			"packages/core/package.json": `{"main": "dist/index.js", "scripts": {"build": "tsc"}}`,
			".gitignore":                 ".env\napps/bot/data/\napps/admin/uploads/", "apps/bot/.env": "",
		}, []string{
			"dir: apps/bot", `cd ../.. && pnpm install --frozen-lockfile && pnpm --filter "{./apps/bot}..." run`,
			"run: pnpm start", "env_file: apps/bot/.env", "persist:\n    - data\n  #",
		}, nil},
		"a workspace whose root names the bot": {files{
			"package.json":       `{"workspaces": ["p/*"], "scripts": {"start": "npm start -w @acme/relay"}}`,
			"p/bot/package.json": `{"scripts": {"start": "x"}}`,
			"p/r/package.json":   `{"name": "@acme/relay", "scripts": {"start": "x"}}`,
		}, []string{"dir: p/r\n", "cd ../.. && npm install\n"}, nil},
		"projects side by side": {files{
			"bot/go.mod": "", "bot/main.go": program, "site/package.json": `{"scripts": {"start": "vite"}}`,
		}, []string{"dir: bot\n", "go build -o .bin/bot .\n"}, nil},
	} {
		h := guess(t, c.files)
		text := h.text("", "secret") + fmt.Sprint(h.Guesses)
		for i, part := range append(c.want, c.not...) {
			if wanted := i < len(c.want); strings.Contains(text, part) != wanted {
				t.Errorf("%s: %q should be there (%t) in:\n%s", name, part, wanted, text)
			}
		}
	}
}
