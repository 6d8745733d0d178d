package setup

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"
)

func (h *Host) node(root, bot project) {
	h.Build = h.nodeBuild(root, bot)
	m, tool := bot.manifest(), cmp.Or(regexp.MustCompile(`pnpm|yarn|bun`).FindString(h.Build), "npm")
	command, from := bot.declared()
	main := bot.first(path.Clean(cmp.Or(m.Main, "index.js")), "index.js", "main.js", "bot.js", "server.js", "app.js",
		"src/index.js", "src/bot.js", "src/main.js", "src/server.js")
	if m.Scripts["build"] != "" && plainPath().MatchString(path.Clean(m.Main)) {
		main = path.Clean(m.Main) // which the build may make
	}
	switch procfile, _ := bot.procfile(); {
	case m.Scripts["start"] != "" && procfile == "":
		h.Run, from = tool+" start", "the start script of package.json"
	case matches(`^(node|npm|npx|pnpm|yarn|bun) `, command):
		h.Run = command
	case command != "":
		h.Run = `export PATH="$PWD/node_modules/.bin:$PATH"; ` + command
	case main != "":
		h.Run, from = "node "+main, "the main file"
	case bot.has("bin/hubot"):
		h.Run, from = "bin/hubot", "Hubot's own script"
	default:
		return
	}
	h.because("run", "%s", from)
}

// nodeBuild installs and builds. The member of a workspace needs the others, so that starts at the root.
func (h *Host) nodeBuild(root, bot project) string {
	top, members := bot, root.members()
	if slices.Contains(members, h.Dir) {
		top = root
	}
	tool, _, _ := strings.Cut(top.manifest().PackageManager, "@")
	var build string
	switch lock := top.first("pnpm-lock.yaml", "yarn.lock", "bun.lock", "bun.lockb", "package-lock.json"); {
	case lock == "package-lock.json":
		tool, build = "npm", "npm ci"
	case lock != "":
		tool = lock[:strings.IndexAny(lock, "-.")]
		build = tool + " install --frozen-lockfile"
	case top.has("pnpm-workspace.yaml"):
		tool, build = "pnpm", "pnpm install"
	case slices.Contains([]string{"pnpm", "yarn", "bun"}, tool):
		build = tool + " install"
	default:
		tool, build = "npm", "npm install"
	}
	builds := func(dir string) bool { return root.sub(dir).manifest().Scripts["build"] != "" }
	switch {
	case top != bot && tool == "pnpm" && slices.ContainsFunc(members, builds):
		build += ` && pnpm --filter "{./` + h.Dir + `}..." run --if-present build`
	case top.manifest().Scripts["build"] != "":
		build += " && " + tool + " run build"
	case top != bot && tool == "npm" && slices.ContainsFunc(members, builds):
		build += " && npm run build --workspaces --if-present"
	case top != bot && builds(h.Dir):
		build += " && cd " + h.Dir + " && " + tool + " run build"
	}
	if top != bot {
		return "cd " + h.toRoot() + " && " + build
	}
	return build
}

// mainPackages lists the folders of a Go module's programs.
func (p project) mainPackages() (dirs []string) {
	for _, file := range slices.Concat(p.glob("*.go"), p.glob("cmd/*.go"), p.glob("cmd/*/*.go"), p.glob("*/main.go")) {
		dir := path.Dir(file)
		if slices.Contains(dirs, dir) || !plainPath().MatchString(file) || strings.HasSuffix(file, "_test.go") {
			continue
		}
		if text := p.read(file); matches(`(?m)^package main\b`, text) &&
			!matches(`//go:build (ignore|tools|mage)`, text) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

func (h *Host) golang(bot project) {
	dirs := bot.mainPackages()
	if len(dirs) == 0 {
		h.Build = "go build ./..."
		return
	}
	command, from := bot.procfile()
	if command == "" {
		command, from = bot.dockerCommand(), "the Dockerfile's command"
	}
	// The last program of a line such as "migrate && server -v" is the one that keeps running.
	words := strings.Fields(command[strings.LastIndexAny(command, "&;")+1:])
	if len(words) > 0 && words[0] == "exec" {
		words = words[1:]
	}
	if len(words) > 2 && words[0] == "go" && words[1] == "run" {
		words = words[2:]
	}
	h.Run = ".bin/bot"
	if dir := bot.packageOf(append(words, "")[0], dirs); dir != "" {
		dirs = []string{dir}
		if args := strings.Join(words[1:], " "); args != "" && !matches(`(^|[ =])/`, args) {
			h.Run += " " + args
		}
		h.because("run", "%s", from)
	} else {
		scores := map[string]int{}
		for _, dir := range dirs {
			scores[dir] = bot.goScore(dir)
		}
		slices.SortStableFunc(dirs, func(a, b string) int { return scores[b] - scores[a] })
		h.because("run", "the package %s", chosen(dirs))
	}
	h.Build = "go build -o .bin/bot " + strings.TrimSuffix("./"+dirs[0], "/.")
}

// packageOf returns the package from which a program is built, or "".
func (p project) packageOf(program string, dirs []string) string {
	if program == "" {
		return ""
	}
	name := path.Base(program)
	output := `-o[ =]\S*\b` + regexp.QuoteMeta(name) + `\s`
	for _, line := range regexp.MustCompile(`go build[^&;\n]*`).FindAllString(
		strings.ReplaceAll(p.read("Dockerfile")+"\n"+p.read("Makefile"), "\\\n", " "), -1) {
		words := strings.Fields(line)
		built := path.Clean(words[len(words)-1])
		if strings.HasSuffix(built, ".go") {
			built = path.Dir(built)
		}
		if matches(output, line) && slices.Contains(dirs, built) {
			return built
		}
	}
	for _, dir := range dirs {
		if path.Base(dir) == name || dir == "." && name == p.moduleName() {
			return dir
		}
	}
	return ""
}

func (p project) moduleName() string {
	return path.Base(sources{{text: p.read("go.mod")}}.find(`(?m)^module\s+(\S+)`))
}

func (p project) goScore(dir string) int {
	score := nameScore(path.Base(dir))
	if dir == "." || path.Base(dir) == p.moduleName() {
		score = 3
	}
	for _, file := range p.glob(path.Join(dir, "*.go")) {
		if matches(`ListenAndServe|signal\.Notify|net\.Listen\(`, p.read(file)) {
			return score + 2
		}
	}
	return score
}

func (h *Host) rust(bot project) {
	h.Build = "cargo build --release"
	if bot.has("src/main.rs") {
		h.Run = "cargo run --release --quiet"
		name := sources{{text: bot.read("Cargo.toml")}}.find(`(?ms)^\[package\].*?^name\s*=\s*"([\w-]+)"`)
		if name != "" && h.Dir == "" && !strings.Contains(bot.read("Cargo.toml"), "[[bin]]") {
			h.Run = "target/release/" + name
		}
		h.because("run", "the package of Cargo.toml")
	}
}

func (h *Host) python(bot project) {
	python := ".venv/bin/python"
	switch bot.first("uv.lock", "requirements.txt", "pyproject.toml") {
	case "uv.lock":
		h.Build = "uv sync --frozen"
	case "requirements.txt":
		h.Build = "python3 -m venv .venv && .venv/bin/pip install -r requirements.txt"
	case "pyproject.toml":
		h.Build = "python3 -m venv .venv && .venv/bin/pip install ."
	default:
		python = "python3"
	}
	// Python is run unbuffered, or a crash would take its last lines with it.
	command, from := bot.declared()
	main := bot.first("main.py", "bot.py", "app.py", "server.py", "run.py")
	switch interpreter := regexp.MustCompile(`^python[\d.]* (-u )?`).FindString(command); {
	case interpreter != "" && !strings.ContainsAny(command, "&;|"):
		h.Run = python + " -u " + command[len(interpreter):]
	case command != "" && h.Build != "":
		h.Run = `export PATH="$PWD/.venv/bin:$PATH" PYTHONUNBUFFERED=1; ` + command
	case command != "":
		h.Run = command
	case main != "":
		h.Run, from = python+" -u "+main, "the main file"
	default:
		return
	}
	h.because("run", "%s", from)
}
