// Package setup writes a host's first config, from what its clone looks like or from an invite.
package setup

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// Guess returns the commands that probably build and run the project in dir. Run is empty
// if it cannot tell.
func Guess(dir string) (build, run string) {
	p := project(dir)
	switch {
	case p.first("package.json") != "":
		return p.node()
	case p.first("go.mod") != "":
		return p.golang()
	}
	return p.python()
}

type project string

// plainPath matches the names that are safe in a shell command as they are.
var plainPath = regexp.MustCompile(`^\w[\w./-]*$`)

// first returns the first of the files that the project has.
func (p project) first(names ...string) string {
	for _, name := range names {
		if _, err := os.Stat(filepath.Join(string(p), name)); err == nil && plainPath.MatchString(name) {
			return name
		}
	}
	return ""
}

func (p project) node() (build, run string) {
	var pkg struct {
		Main    string
		Scripts struct{ Build, Start string }
	}
	text, _ := os.ReadFile(filepath.Join(string(p), "package.json"))
	// If this fails, it is guessed from the files alone.
	_ = json.Unmarshal([]byte(strings.TrimPrefix(string(text), "\ufeff")), &pkg)
	tool, build := "npm", "npm install"
	switch p.first("pnpm-lock.yaml", "yarn.lock", "package-lock.json") {
	case "pnpm-lock.yaml":
		tool, build = "pnpm", "pnpm install --frozen-lockfile"
	case "yarn.lock":
		tool, build = "yarn", "yarn install --frozen-lockfile"
	case "package-lock.json":
		build = "npm ci"
	}
	if pkg.Scripts.Build != "" {
		build += " && " + tool + " run build"
	}
	if pkg.Scripts.Start != "" {
		return build, tool + " start"
	}
	declared := filepath.Clean(cmp.Or(pkg.Main, "index.js"))
	if main := p.first(declared, "main.js", "bot.js", "server.js", "app.js"); main != "" {
		run = "node " + main
	}
	return build, run
}

var mainPackage = regexp.MustCompile(`(?m)^package main\b`)

func (p project) golang() (build, run string) {
	for _, pattern := range []string{"*.go", "cmd/*/*.go"} {
		files, _ := fs.Glob(os.DirFS(string(p)), pattern)
		for _, file := range files {
			text, _ := os.ReadFile(filepath.Join(string(p), file))
			if mainPackage.Match(text) && plainPath.MatchString(file) {
				return "go build -o .bin/bot " + strings.TrimSuffix("./"+filepath.Dir(file), "/."), ".bin/bot"
			}
		}
	}
	return "go build ./...", ""
}

func (p project) python() (build, run string) {
	python := ".venv/bin/python"
	switch p.first("requirements.txt", "pyproject.toml") {
	case "requirements.txt":
		build = "python3 -m venv .venv && .venv/bin/pip install -r requirements.txt"
	case "pyproject.toml":
		build = "python3 -m venv .venv && .venv/bin/pip install ."
	default:
		python = "python3"
	}
	if main := p.first("main.py", "bot.py", "app.py", "server.py", "run.py"); main != "" {
		run = python + " -u " + main // unbuffered, or a crash would take its last lines with it
	}
	return build, run
}
