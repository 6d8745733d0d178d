package setup

import (
	"cmp"
	"encoding/json"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
)

// A manifest is what a package.json says.
type manifest struct {
	Name, Main, PackageManager string
	Scripts, Dependencies      map[string]string
	Workspaces                 json.RawMessage // a list, or an object with one
}

func (p project) manifest() (m manifest) {
	_ = json.Unmarshal([]byte(p.read("package.json")), &m) // what is left is guessed from the files alone
	return m
}

// members lists the folders of a Node workspace.
func (p project) members() (dirs []string) {
	var declared struct{ Packages []string }
	if _ = yaml.Unmarshal([]byte(p.read("pnpm-workspace.yaml")), &declared); len(declared.Packages) == 0 {
		if raw := p.manifest().Workspaces; json.Unmarshal(raw, &declared.Packages) != nil {
			_ = json.Unmarshal(raw, &declared)
		}
	}
	for _, pattern := range declared.Packages {
		for _, depth := range []string{"*", "*/*"} {
			for _, file := range p.glob(path.Join(strings.ReplaceAll(pattern, "**", depth), "package.json")) {
				dir := path.Dir(file)
				if plainPath().MatchString(dir) && !slices.Contains(dirs, dir) &&
					!strings.Contains(dir, "node_modules") &&
					!slices.Contains(declared.Packages, "!"+dir) {
					dirs = append(dirs, dir)
				}
			}
		}
	}
	return dirs
}

var manifests = []string{"package.json", "go.mod", "Cargo.toml", "pyproject.toml", "requirements.txt"}

// guessDir chooses the bot's folder in a repository that has several projects.
func (h *Host) guessDir(root project, here string) {
	if here != "" && root.sub(here).first(append(manifests, "Procfile", "main.py", "bot.py")...) != "" {
		h.Dir = here
		h.because("dir", "you ran this in %s", here)
		return
	}
	dirs := root.members()
	if len(dirs) == 0 && !root.runs() {
		for _, name := range manifests {
			for _, file := range append(root.glob("*/"+name), root.glob("*/*/"+name)...) {
				dir := path.Dir(file)
				unwanted := func(part string) bool { return matches(notTheBot, part) }
				if !slices.Contains(dirs, dir) && !slices.ContainsFunc(strings.Split(dir, "/"), unwanted) {
					dirs = append(dirs, dir)
				}
			}
		}
	}
	dirs = slices.DeleteFunc(dirs, func(dir string) bool { return !root.sub(dir).runs() })
	if len(dirs) == 0 {
		return
	}
	start, _ := root.procfile()
	start += " " + root.manifest().Scripts["start"]
	for _, dir := range dirs {
		name := regexp.QuoteMeta(cmp.Or(root.sub(dir).manifest().Name, dir))
		if matches(`[ =/"'](`+name+`|`+regexp.QuoteMeta(dir)+`)([ /"'.]|$)`, start) {
			h.Dir = dir
			h.because("dir", "the repository's start command names %s", dir)
			return
		}
	}
	if strings.TrimSpace(start) != "" &&
		!matches(`\b(turbo|lerna|nx|concurrently)\b| -r\b|--recursive|--workspaces`, start) {
		return // the root is a program of its own
	}
	scores := map[string]int{}
	for _, dir := range dirs {
		scores[dir] = root.sub(dir).likeness()
	}
	slices.SortStableFunc(dirs, func(a, b string) int { return scores[b] - scores[a] })
	h.Dir = dirs[0]
	h.because("dir", "%s", chosen(dirs))
}

// chosen explains the choice of the first of some folders.
func chosen(dirs []string) string {
	if len(dirs) == 1 {
		return dirs[0] + " has the only program"
	}
	return dirs[0] + " looks most like a bot; there is also " + strings.Join(dirs[1:min(len(dirs), 8)], ", ")
}

// runs reports whether a folder has a program to start.
func (p project) runs() bool {
	var h Host
	h.guessCommands(p, p)
	return h.Run != ""
}

func (p project) likeness() int {
	score, m := nameScore(path.Base(string(p))), p.manifest()
	if chatLibrary(p.sources()) != "" {
		score += 4
	}
	if m.Scripts["start"] != "" {
		score += 4
	}
	if matches(`\b(next|vite|nuxt|astro|react-scripts|ng|expo)\b`, m.Scripts["start"]) {
		score -= 3
	}
	return score
}

// nameScore says how much a program's name sounds like the one that is meant to keep running.
func nameScore(name string) int {
	switch name = strings.ToLower(name); {
	case matches(`migrat|seed|tool|ctl$|cli$|^gen|admin|test|bench|setup|backup|import|export|deploy|example`, name):
		return -5
	case strings.Contains(name, "bot"):
		return 3
	case matches(`serve|api|daemon|service|backend|^(app|main)$`, name):
		return 2
	case matches(`web|worker`, name):
		return 1
	}
	return 0
}
