package setup

import (
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

const (
	readsVariable = `(?:\benv\.|\b(?:env|ENV|environ)\[["']|` +
		`(?i:\b(?:getenv|environ\.get|lookupenv|env\.get|env\.fetch|env::var))\(\s*["'])`
	// namesVariable also finds a line of a .env file.
	namesVariable = `(?m)(?:` + readsVariable + `|^(?:export )?)`
	// notTheBots are the variables of a shell, and those that the node sets or keeps to itself.
	notTheBots = `^(PATH|HOME|USER|LOGNAME|SHELL|PWD|TERM|TMPDIR|TMP|TEMP|LANG|TZ|PORT|HOST|HOSTNAME|CI|` +
		`DISPLAY|EDITOR|GITHUB_TOKEN|GH_TOKEN|(BWAA|LC|XDG|SSH)_\w+)$`
)

func (h *Host) guessEnvFile(root project, code sources, tracked []string) {
	for _, dir := range []string{h.Dir, ""} {
		// A committed one is in each release, where the bot's own library reads that release's values.
		committed := dir == h.Dir && slices.Contains(tracked, ".env") && code.find(`dotenv|--env-file`) != ""
		if name := path.Join(dir, ".env"); h.EnvFile == "" && root.isFile(name) && !committed {
			h.EnvFile = name
			h.because("env_file", "the clone has %s, and a release has only what is committed", name)
		}
	}
	if bot := root.sub(h.Dir); h.EnvFile == "" && (bot.has(".env.example") || bot.has(".env.sample")) {
		h.Steps = append(h.Steps, "if the bot needs a .env file, make one and name it in bot.env_file")
	}
	needed := append(code.named("package.json", "Procfile"), source{text: h.Run}).find(`--env-file[= ]([\w./-]+)`)
	if needed == "" && code.find(`godotenv\.(Load|Overload)\(\)|loadEnvFile\(\)`) != "" {
		needed = ".env"
	}
	if needed != "" && !strings.HasPrefix(needed, "/") && !slices.Contains(tracked, path.Clean(needed)) {
		h.Build = strings.TrimSuffix("touch "+needed+" && "+h.Build, " && ")
		h.because("build", "the bot may not start without a file %s, so it gets an empty one", needed)
	}
}

// envFile returns the variables of the env file.
func (h *Host) envFile() map[string]string {
	values := map[string]string{}
	if h.EnvFile != "" {
		list, _ := config.ReadEnvFile(string(project(h.Clone.Dir).sub(h.EnvFile))) // bwaa check reports a mistake
		for _, a := range list {
			values[a.Name] = a.Value
		}
	}
	return values
}

// guessVariables passes on what the bot reads from the operator's shell, and asks for a chat bot's token.
func (h *Host) guessVariables(root project, code sources) {
	inFile, read := h.envFile(), code.all(readsVariable+`([A-Z][A-Z0-9_]*)\b`)
	for _, names := range code.all(`\{([^{}]*)\}\s*=\s*process\.env`) {
		read = append(read, sources{{text: names}}.all(`(?:^|,)\s*([A-Z][A-Z0-9_]*)\b`)...)
	}
	if chatLibrary(code) == "hubot" { // whose adapters read their own
		read = append(read, sources{{text: strings.Join(os.Environ(), "\n")}}.all(`(?m)^(HUBOT_\w+)=`)...)
	}
	read = slices.DeleteFunc(read, func(name string) bool { return matches(notTheBots, name) })
	for _, name := range slices.Compact(slices.Sorted(slices.Values(read))) {
		_, set := os.LookupEnv(name)
		_, filed := inFile[name]
		needed := h.Singleton && h.EnvFile == "" && !root.sub(h.Dir).isFile(".env") &&
			matches(`^((DISCORD|SLACK|TELEGRAM)_)?(BOT_)?TOKEN$`, name)
		if !filed && (set || needed) {
			h.Env = append(h.Env, name)
		}
	}
	if len(h.Env) > 0 {
		h.because("env", "the code reads %s", strings.Join(h.Env, ", "))
	}
	if h.Singleton {
		for name := range inFile {
			read = append(read, name)
		}
		h.Staging = stagingVariables(read)
	}
}

// stagingVariables picks those by which a chat bot is who and where it is.
func stagingVariables(names []string) []string {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	return slices.DeleteFunc(names, func(name string) bool {
		return !matches(`^\w*(TOKEN|PASS|NICK|CHANNEL|ROOMS)\w*$`, name) || matches(notTheBots, name)
	})
}
