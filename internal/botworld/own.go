package botworld

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxBranches bounds the pull requests that a clone's branches become.
const maxBranches = 50

// seedOwn copies the user's clone. Its HEAD becomes the base, and each branch that is
// not merged there a pull request.
func (s *demoRun) seedOwn(ctx context.Context) error {
	if err := s.Config.ForBot(); err != nil {
		return err
	}
	clone, err := git.OpenClone(ctx, string(s.Config.Bot.Repo))
	if err != nil {
		return s.Config.Errorf("bot.repo", "%v", err)
	}
	if _, err := s.Origin.Git("fetch", "--quiet", "--update-shallow", "--", clone.Dir, "+HEAD:refs/heads/main",
		"+refs/heads/*:refs/botworld/branches/*"); err != nil {
		return err
	}
	list, err := s.Origin.Git("for-each-ref", "--no-merged=HEAD", fmt.Sprint("--count=", maxBranches),
		"--format=%(objectname) %(refname:lstrip=3)", "refs/botworld/branches")
	for line := range strings.Lines(list) {
		head, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		s.branches = append(s.branches, Change{Title: name, Head: netcache.Head(head)})
	}
	return err
}

// ownDoor is the config that gives each node's door a port of its own. A check that named the
// old address is then only a path.
func ownDoor(bot config.Bot) string {
	layer := "bot:\n  serve: {listen: \"127.0.0.1:{{port}}\", tls: null}\n"
	var services string
	for name, service := range bot.Services {
		var checks []string
		for kind, check := range map[string]*config.Check{"core": service.Core, "full": service.Full} {
			switch path, behindDoor := bot.OwnPath(cmp.Or(check, &config.Check{})); {
			case behindDoor && check.HTTP != "":
				checks = append(checks, fmt.Sprintf("%s: {http: %q}", kind, path))
			case behindDoor:
				checks = append(checks, kind+`: {tcp: "127.0.0.1:{{port}}"}`)
			}
		}
		services += fmt.Sprintf("    %q: {%s}\n", name, strings.Join(checks, ", "))
	}
	return layer + "  services:\n" + services
}

// needsStandIns reports whether copies of the user's bot would fight over a port.
func (s *demoRun) needsStandIns() bool {
	if s.Config == nil || s.overlay.perBot {
		return false
	}
	for _, service := range s.Config.Bot.Services {
		for _, check := range []*config.Check{service.Core, service.Full} {
			if check == nil || !check.Dials() {
				continue
			}
			if _, behindDoor := s.Config.Bot.OwnPath(check); !behindDoor {
				return true
			}
		}
	}
	return false
}

// standIn is the config of a node that does not run the user's bot. If that bot is no
// tester, the stand-ins take the trials, and judge the merge and the build alone.
func (s *demoRun) standIn() string {
	const idle = "run: 'while sleep 3600 & do wait; done', services: null, serve: null"
	if s.Role == "tester" {
		return "bot: {build: '', " + idle + "}\ntrial: {enabled: false}\n"
	}
	return "bot: {" + idle + "}\ntrial: {soak: 0s, mode: live}\nupgrade: {operational: [], core: []}\n"
}

// An overlay is the --botworld file: config keys for every node, a list of them under
// "bots" for each node in turn, and the role.
type overlay struct {
	all    string
	each   []string
	role   string
	perBot bool // it makes the nodes differ
}

func (o overlay) layers(bot int) []string {
	if bot < len(o.each) {
		return []string{o.all, o.each[bot]}
	}
	return []string{o.all}
}

// Placeholders stand in for {{port}} and {{bot}} while the file is taken apart, since
// YAML would read those as mappings.
var (
	hide   = strings.NewReplacer("{{port}}", "BOTWORLD_PORT", "{{bot}}", "BOTWORLD_BOT")
	unhide = strings.NewReplacer("BOTWORLD_PORT", "{{port}}", "BOTWORLD_BOT", "{{bot}}")
)

func readOverlay(path string) (o overlay, err error) {
	if path == "" {
		return o, nil
	}
	text, err := config.ReadText(path)
	if err != nil {
		return o, err
	}
	var own struct {
		Role string            `yaml:"role"`
		Bots []yaml.RawMessage `yaml:"bots"`
	}
	o.all = withoutKeys(text, "role:", "bots:")
	if _, err := config.Parse(path, fill(o.all, 1, 1024)); err != nil {
		return o, err
	}
	if err := yaml.Unmarshal([]byte(hide.Replace(text)), &own); err != nil {
		return o, &config.Error{File: path, Problem: yaml.FormatError(err, false, false)}
	}
	for i, raw := range own.Bots {
		o.each = append(o.each, unhide.Replace(string(raw)))
		_, err := config.Parse(path, fill(o.each[i], 1, 1024))
		if mistake, ok := errors.AsType[*config.Error](err); ok {
			mistake.Line, mistake.Key = 0, strings.TrimSuffix(fmt.Sprintf("bots.%d.%s", i, mistake.Key), ".")
			return o, mistake
		}
	}
	o.role, o.perBot = own.Role, len(o.each) > 0 || hide.Replace(text) != text
	return o, nil
}

// withoutKeys blanks top-level keys and their values, so that the other lines keep their numbers.
func withoutKeys(text string, keys ...string) string {
	lines := strings.Split(text, "\n")
	inside := false
	for i, line := range lines {
		if line != "" && !strings.ContainsAny(line[:1], " \t-#]") {
			inside = false
			for _, key := range keys {
				inside = inside || strings.HasPrefix(line, key)
			}
		}
		if inside {
			lines[i] = ""
		}
	}
	return strings.Join(lines, "\n")
}
