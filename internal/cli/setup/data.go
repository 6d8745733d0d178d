package setup

import (
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

const (
	maxGuessedData = 20

	databaseFile = `\.(db|db3|sqlite3?|bolt)$`
	dataFolder   = `^\.?(data|uploads?|storage|db|database|state|sessions|brain)$`
	storeFile    = `\.(json|jsonl|ya?ml|csv|txt|toml|pickle|pkl)$`
	// writesFile is a call that writes the file which it names next.
	writesFile = `(?:[wW]riteFile|appendFile|writeJ[sS][oO][nN]|JSONFile|FileSync|TinyDB|os\.Create)\w*\(\s*$`
	// pathInCode finds a literal path, or several that are joined to the code's own folder.
	pathInCode = `(?:\b(?:[jJ]oin|resolve)\(\s*(?:([\w.]+(?:\(\))?)\s*,\s*)?` +
		`((?:` + literal + `\s*,\s*)*` + literal + `)\s*\))|` +
		`(` + literal + `)`
	literal = "[\"'`][\\w./:?=&()%-]+[\"'`]"
)

// guessData finds what the bot keeps beside its code. Nothing that git has is taken, since a release must bring
// its own version of that.
func (h *Host) guessData(root project, code sources, tracked []string) {
	bot := root.sub(h.Dir)
	inGit := func(name string) bool {
		return slices.ContainsFunc(tracked, func(file string) bool {
			return (file == name || strings.HasPrefix(file, name+"/")) && !matches(`(^|/)\.(git)?(keep|ignore)$`, file)
		})
	}
	isDatabase, isFolder := regexp.MustCompile(databaseFile).MatchString, regexp.MustCompile(dataFolder).MatchString
	found := map[string]string{} // how each path is known
	take := func(name, how string) {
		if name = path.Clean(name); !fs.ValidPath(name) || name == "." || !matches(`^[\w. /-]+$`, name) {
			return
		}
		if dir := path.Dir(name); isFolder(path.Base(dir)) && !inGit(dir) {
			name = dir
		}
		if found[name] == "" && len(found) < maxGuessedData && !inGit(name) {
			found[name] = how
		}
	}
	seen := map[string]bool{} // the names of the databases that are there
	bot.walk(func(name string, entry fs.DirEntry) error {
		if entry.IsDir() && isFolder(entry.Name()) && !inGit(name) && len(bot.sub(name).sources()) == 0 {
			take(name, "in the clone")
			return fs.SkipDir
		}
		if isDatabase(name) && entry.Name() != "Thumbs.db" {
			seen[entry.Name()] = true
			take(name, "in the clone")
		}
		return nil
	})
	ignored := h.ignored(root)
	for _, name := range ignored {
		if base := path.Base(name); isFolder(base) || isDatabase(base) && !seen[base] &&
			!matches(`(?i)thumbs|test`, base) {
			take(name, "in .gitignore")
		}
	}
	for _, use := range h.pathsUsed(code) {
		base := path.Base(use.name)
		switch private := slices.Contains(ignored, use.name) || slices.Contains(ignored, base); {
		case isDatabase(base) && !seen[base] && !matches(`^\.|\.\w+\.`, base),
			isFolder(base) && use.folder,
			matches(storeFile, base) && (use.written || private || isFolder(path.Base(path.Dir(use.name)))):
			take(use.name, "named in "+use.file)
		}
	}
	var reasons []string
	for _, name := range slices.Sorted(maps.Keys(found)) {
		if !slices.ContainsFunc(h.Persist, func(dir string) bool { return strings.HasPrefix(name, dir+"/") }) {
			h.Persist, reasons = append(h.Persist, name), append(reasons, name+" is "+found[name])
		}
	}
	if len(reasons) > 0 {
		h.because("persist", "%s", strings.Join(reasons, "; "))
	}
}

// ignored lists the plain paths of the .gitignore files, from the bot's folder.
func (h *Host) ignored(root project) (names []string) {
	for _, dir := range slices.Compact([]string{h.Dir, ""}) {
		for line := range strings.Lines(root.read(path.Join(dir, ".gitignore"))) {
			name := strings.Trim(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(line), "**/"), "/*"), "/")
			if dir != h.Dir && strings.Contains(name, "/") {
				var ours bool
				if name, ours = strings.CutPrefix(name, h.Dir+"/"); !ours {
					continue
				}
			}
			if matches(`^[\w./-]+$`, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

// A pathUse is a place where the code or the env file names a path.
type pathUse struct {
	name, file      string
	written, folder bool
}

func (h *Host) pathsUsed(code sources) (uses []pathUse) {
	values := h.envFile()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		uses = append(uses, pathUse{name: fileOf(values[name]), file: h.EnvFile,
			folder: matches(`DIR|PATH|FOLDER`, name)})
	}
	pattern, part := regexp.MustCompile(pathInCode), regexp.MustCompile(literal)
	writes, makes := regexp.MustCompile(writesFile), regexp.MustCompile(`(?i:mkdir\w*\(|makedirs\(|dest\w*:)\s*$`)
	call := regexp.MustCompile(`(\w+\.)*$`) // such as the "path." of path.join
	for _, s := range code {
		if strings.HasPrefix(path.Base(s.name), ".env") || matches(`\.(json|toml|mod|txt)$`, s.name) {
			continue
		}
		for _, m := range pattern.FindAllStringSubmatchIndex(s.text, 5000) {
			var parts []string
			if m[2] >= 0 && matches(`__dirname|meta\.dirname`, s.text[m[2]:m[3]]) {
				parts = []string{path.Dir(s.name)}
			}
			for _, quoted := range part.FindAllString(s.text[m[0]:m[1]], -1) {
				parts = append(parts, fileOf(quoted[1:len(quoted)-1]))
			}
			name, before := path.Join(parts...), s.text[max(0, m[0]-60):m[0]]
			before = strings.TrimSuffix(before, call.FindString(before))
			imported := strings.HasSuffix(before, "require(") || strings.HasSuffix(before, "from ")
			if imported || strings.HasSuffix(before, "URL(") || strings.HasSuffix(s.name, ".prisma") {
				name = path.Join(path.Dir(s.name), name)
			}
			uses = append(uses, pathUse{name, s.name, writes.MatchString(before), makes.MatchString(before)})
		}
	}
	return uses
}

// fileOf returns the path in a database's URL, or the text if it is none.
func fileOf(text string) string {
	for _, scheme := range []string{"sqlite:///", "sqlite://", "sqlite:", "file:"} {
		text = strings.TrimPrefix(text, scheme)
	}
	text, _, _ = strings.Cut(text, "?")
	return text
}
