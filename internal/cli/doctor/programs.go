package doctor

import (
	"context"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/bwaa-net/bwaa/internal/cli/setup"
	"github.com/bwaa-net/bwaa/internal/config"
)

// programs names those that the bot's commands need and this host lacks.
func (e *exam) programs(context.Context) {
	e.part = "programs"
	bot := e.cfg.Bot
	if info, err := os.Stat(string(bot.Repo)); err == nil && info.IsDir() && bot.Dir != "" {
		if info, err := os.Stat(filepath.Join(setup.WorkTree(string(bot.Repo)), bot.Dir)); err != nil || !info.IsDir() {
			e.add(Fail, "set bot.dir to a path from the top of the repository", "the clone has no folder %s", bot.Dir)
		}
	}
	commands := [][2]string{{"bot.build", bot.Build}, {"bot.run", bot.Run}}
	for _, name := range slices.Sorted(maps.Keys(bot.Services)) {
		for _, check := range []*config.Check{bot.Services[name].Core, bot.Services[name].Full} {
			if check != nil {
				commands = append(commands, [2]string{"bot.services." + name, check.Run})
			}
		}
	}
	path := os.Getenv("PATH")
	if own := bot.Env["PATH"]; own != nil && own.Value() != "" {
		path = own.Value()
	}
	var seen, found []string
	for _, command := range commands {
		for _, p := range programsIn(command[1]) {
			if slices.Contains(seen, p.name) {
				continue
			}
			seen = append(seen, p.name)
			const fix = "install it, or put its folder on the PATH of bwaa run"
			switch {
			case installed(p.name, path):
				found = append(found, p.name)
			case p.certain && !hasOwnFolder(path):
				e.add(Fail, fix, "%s needs %s, which is not installed", command[0], p.name)
			case !p.provided:
				e.add(Warn, fix, "%s may need %s, which is not installed", command[0], p.name)
			}
		}
	}
	if len(found) > 0 {
		e.ok("this host has %s", strings.Join(found, ", "))
	}
}

// hasOwnFolder reports whether a PATH looks into the release, which does not exist yet.
func hasOwnFolder(path string) bool {
	return slices.ContainsFunc(filepath.SplitList(path), func(dir string) bool {
		return dir != "" && !filepath.IsAbs(dir)
	})
}

func installed(name, path string) bool {
	files := []string{name}
	if !filepath.IsAbs(name) {
		files = nil
		for _, dir := range filepath.SplitList(path) {
			files = append(files, filepath.Join(dir, name))
		}
	}
	return slices.ContainsFunc(files, func(file string) bool {
		_, err := exec.LookPath(file)
		return filepath.IsAbs(file) && err == nil
	})
}

// A program is one that a command starts.
type program struct {
	name     string
	certain  bool // the command cannot do without it
	provided bool // the command may well bring it along
}

const builtins = " . : [ alias break cd command continue echo eval exec exit export false getopts hash kill local " +
	"printf pwd read readonly return set shift source test times trap true type ulimit umask unset wait "

// programsIn lists the programs of a command, but for those in the release.
func programsIn(command string) (list []program) {
	file, err := syntax.NewParser().Parse(strings.NewReader(command), "")
	if err != nil {
		return nil // the shell has the last word on that
	}
	known, provided, optionalUntil := builtins, false, uint(0)
	syntax.Walk(file, func(node syntax.Node) bool {
		switch n := node.(type) {
		case *syntax.FuncDecl:
			known += n.Name.Value + " "
		case *syntax.Assign:
			provided = provided || n.Name != nil && n.Name.Value == "PATH"
		case *syntax.IfClause, *syntax.CaseClause:
			optionalUntil = max(optionalUntil, n.End().Offset())
		case *syntax.BinaryCmd:
			if n.Op == syntax.OrStmt {
				optionalUntil = max(optionalUntil, n.End().Offset())
			}
		case *syntax.CallExpr:
			var words []string
			for _, word := range n.Args {
				words = append(words, word.Lit())
			}
			name := programOf(words)
			for _, a := range n.Assigns {
				provided = provided || a.Name.Value == "PATH"
			}
			if name != "" && !strings.Contains(known, " "+name+" ") &&
				(filepath.IsAbs(name) || !strings.Contains(name, "/")) {
				list = append(list, program{name, !provided && n.Pos().Offset() >= optionalUntil, provided})
			}
			provided = provided || slices.Contains([]string{".", "source", "eval", "corepack"}, name)
		}
		return true
	})
	return list
}

// programOf looks past the words that only start another program. A word that is not plain text is "".
func programOf(words []string) string {
	for _, word := range words {
		switch {
		case strings.HasPrefix(word, "-"), strings.HasPrefix(word, "PATH="):
			return ""
		case !strings.Contains(word, "=") && !slices.Contains([]string{"exec", "env", "nohup", "nice"}, word):
			return word
		}
	}
	return ""
}
