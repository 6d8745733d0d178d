package setup

import (
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/config"
)

// maxSource and maxSources bound the bytes that a guess reads, of one file and in all.
const maxSource, maxSources = 256 << 10, 4 << 20

// What a project's files may say is compiled only for a guess, so that no node holds it.
const (
	sourceFile = `\.([cm]?[jt]s|coffee|py|go|rb|rs|java|kt|php|sh|toml|prisma)$|` +
		`(^|/)(package\.json|requirements\.txt|go\.mod|Gemfile|Procfile|\.env[\w.]*)$`
	testFile  = `_test\.(go|py)$|\.(test|spec)\.\w+$|(^|/)test_\w+\.py$`
	notTheBot = `^(\..*|node_modules|vendor|venv|dist|target|tests?|__tests__|testdata|docs?|examples?)$`
)

// A project is a folder of a clone. What cannot be read there counts as absent, since all this is only a guess.
type project string

// plainPath matches the names that are safe in a shell command as they are.
var plainPath = lazy.Regexp(`^\w[\w./-]*$`)

func (p project) sub(dir string) project { return project(filepath.Join(string(p), dir)) }

func (p project) has(name string) bool {
	_, err := os.Stat(string(p.sub(name)))
	return err == nil
}

func (p project) isFile(name string) bool {
	info, err := os.Stat(string(p.sub(name)))
	return err == nil && info.Mode().IsRegular()
}

// first returns the first of the files that the project has.
func (p project) first(names ...string) string {
	for _, name := range names {
		if p.has(name) && plainPath().MatchString(name) {
			return name
		}
	}
	return ""
}

func (p project) read(name string) string {
	if !p.isFile(name) {
		return ""
	}
	text, _ := config.ReadText(string(p.sub(name)))
	return text
}

func (p project) glob(pattern string) []string {
	names, _ := fs.Glob(os.DirFS(string(p)), pattern)
	return names
}

// tracked lists the files that git has, which are therefore in every release.
func (p project) tracked(ctx context.Context) []string {
	out, _ := exec.CommandContext(ctx, "git", "-C", string(p), "ls-files", "-z").Output()
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == 0 })
}

// walk visits the project's own files and folders.
func (p project) walk(visit func(name string, entry fs.DirEntry) error) {
	unwanted := regexp.MustCompile(notTheBot)
	_ = fs.WalkDir(os.DirFS(string(p)), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() && name != "." && unwanted.MatchString(entry.Name()) {
			return fs.SkipDir
		}
		return visit(name, entry)
	})
}

// A source is a file of code or a manifest, without the lines that are comments.
type source struct{ name, text string }

type sources []source

func (p project) sources() (list sources) {
	room := maxSources
	wanted, test := regexp.MustCompile(sourceFile), regexp.MustCompile(testFile)
	comment := regexp.MustCompile(`(?m)^[ \t]*(//|#|/?\* ).*$`)
	p.walk(func(name string, entry fs.DirEntry) error {
		if !wanted.MatchString(name) || test.MatchString(name) {
			return nil
		}
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() && info.Size() <= maxSource {
			text, _ := os.ReadFile(string(p.sub(name)))
			list, room = append(list, source{name, comment.ReplaceAllString(string(text), "")}), room-len(text)
		}
		if room <= 0 {
			return fs.SkipAll
		}
		return nil
	})
	return list
}

// all returns the last group of each match of a pattern, once.
func (list sources) all(pattern string) (groups []string) {
	compiled := regexp.MustCompile(pattern)
	for _, s := range list {
		for _, m := range compiled.FindAllStringSubmatch(s.text, 200) {
			if group := m[len(m)-1]; !slices.Contains(groups, group) {
				groups = append(groups, group)
			}
		}
	}
	return groups
}

func (list sources) find(pattern string) string { return append(list.all(pattern), "")[0] }

// named returns the sources whose own names match one of the patterns.
func (list sources) named(patterns ...string) sources {
	return slices.DeleteFunc(slices.Clone(list), func(s source) bool {
		return !slices.ContainsFunc(patterns, func(pattern string) bool {
			matches, _ := path.Match(pattern, path.Base(s.name))
			return matches
		})
	})
}

func matches(pattern, text string) bool { return regexp.MustCompile(pattern).MatchString(text) }
