package setup

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
)

// procfile returns the command of the Procfile's main process, and a name for it.
func (p project) procfile() (command, from string) {
	lines := regexp.MustCompile(`(?m)^([\w-]+):[ \t]*(\S.*)$`).FindAllStringSubmatch(p.read("Procfile"), -1)
	lines = slices.DeleteFunc(lines, func(m []string) bool { return m[1] == "release" || nameScore(m[1]) < 0 })
	if len(lines) == 0 {
		return "", ""
	}
	order := []string{"worker", "web", "bot"}
	best := slices.MaxFunc(lines, func(a, b []string) int {
		return slices.Index(order, a[1]) - slices.Index(order, b[1])
	})
	from = "the " + best[1] + " process of the Procfile"
	if len(lines) > 1 {
		from += ", whose other processes are not run"
	}
	return strings.TrimSpace(best[2]), from
}

// dockerCommand returns what the last stage of the Dockerfile runs, with paths that start at its WORKDIR.
func (p project) dockerCommand() string {
	var entrypoint, command, workdir string
	for line := range strings.Lines(strings.ReplaceAll(p.read("Dockerfile"), "\\\n", " ")) {
		instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		switch rest = strings.TrimSpace(rest); strings.ToUpper(instruction) {
		case "FROM":
			entrypoint, command = "", ""
		case "WORKDIR":
			workdir = strings.TrimSuffix(rest, "/")
		case "ENTRYPOINT":
			entrypoint = shellForm(rest)
		case "CMD":
			command = shellForm(rest)
		}
	}
	if matches(`entrypoint|\btini\b|dumb-init`, entrypoint) && command != "" {
		entrypoint = "" // it prepares the container, and then runs the command
	}
	whole := " " + strings.TrimSpace(entrypoint+" "+command)
	if strings.HasPrefix(workdir, "/") {
		whole = strings.ReplaceAll(whole, " "+workdir+"/", " ./")
	}
	return whole[1:]
}

// shellForm turns a Dockerfile's ["a", "b c"] into a command line.
func shellForm(text string) string {
	var words []string
	if json.Unmarshal([]byte(text), &words) != nil {
		return text
	}
	if len(words) == 3 && strings.HasSuffix(words[0], "sh") && words[1] == "-c" {
		return words[2]
	}
	for i, word := range words {
		if !matches(`^[\w@%+=:,./-]+$`, word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

// declared returns the command that the repository gives for a host, unless that needs the container's own files.
func (p project) declared() (command, from string) {
	if command, from = p.procfile(); command != "" {
		return command, from
	}
	if command = p.dockerCommand(); matches(`(^| )/|^(nginx|httpd)\b`, command) {
		return "", ""
	}
	return command, "the Dockerfile's command"
}
