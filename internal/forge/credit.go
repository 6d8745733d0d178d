package forge

import (
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// maxCoAuthors bounds the people whom one commit message names.
const maxCoAuthors = 250

var (
	coAuthorLine = lazy.Regexp(`(?im)^co-authored-by:(.*)$`)
	person       = lazy.Regexp(`^[^<>\p{Cc}]{1,200} <([^<>\s\p{Cc}]{1,254})>$`)
)

// CoAuthorsIn returns whom a commit message names in its Co-authored-by lines.
func CoAuthorsIn(message string) (people []string) {
	for _, match := range coAuthorLine().FindAllStringSubmatch(message, maxCoAuthors) {
		people = append(people, strings.TrimSpace(match[1]))
	}
	return people
}

// Credit ends a commit message with one Co-authored-by line for each address. It leaves out
// whatever is not "Name <address>".
func Credit(message string, people []string) string {
	seen, lines := map[string]bool{}, ""
	for _, who := range people {
		match := person().FindStringSubmatch(who)
		if match == nil || seen[strings.ToLower(match[1])] || len(seen) == maxCoAuthors {
			continue
		}
		seen[strings.ToLower(match[1])] = true
		lines += "\nCo-authored-by: " + who
	}
	if lines == "" {
		return message
	}
	return message + "\n" + lines
}
