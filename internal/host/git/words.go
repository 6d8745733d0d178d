package git

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// Words returns those of the words that a commit has, in a text file or in a file's name.
func (r *Repo) Words(ctx context.Context, head netcache.Head, words []string) (map[string]bool, error) {
	found := map[string]bool{}
	if len(words) == 0 {
		return found, nil
	}
	names, err := r.git().run(ctx, "ls-tree", "-r", "-z", "--name-only", string(head))
	if err != nil {
		return nil, fmt.Errorf("listing the files of %s: %w", head.Short(), err)
	}
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == '/' || r == 0 }) {
		stem, _, _ := strings.Cut(name, ".")
		found[name], found[stem], found[strings.TrimSuffix(name, path.Ext(name))] = true, true, true
	}
	search := r.git()
	search.stdin = strings.Join(words, "\n") + "\n"
	matches, err := search.run(ctx, "grep", "-I", "-F", "-w", "-o", "-h", "--no-color", "-f", "-", string(head))
	if err != nil && exitCode(err) != 1 { // 1 is for no match
		return nil, fmt.Errorf("searching the files of %s: %w", head.Short(), err)
	}
	for word := range strings.FieldsSeq(matches) {
		found[word] = true
	}
	maps.DeleteFunc(found, func(word string, _ bool) bool { return !slices.Contains(words, word) })
	return found, nil
}
