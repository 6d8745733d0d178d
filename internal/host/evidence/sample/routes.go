package sample

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// Variable stands in a route for a part of the path that varies.
const Variable = ":id"

const (
	maxDepth = 8 // what lies deeper belongs to the same route
	maxWord  = 32
	// A place with more than maxNames different words varies. At the top that is never so, since there
	// the words are the bot's own, and only the further ones share a route.
	maxNames, maxTopNames = 20, 48
)

// A node is one place in the tree of the paths that have been seen.
type node struct {
	route    *route
	named    map[string]*node
	variable *node
	varies   bool // it has had too many names
}

// find returns the route of a path. Only with grow does it make one, as far as there is room.
func (s *Sampler) find(path string, grow bool) *route {
	at, depth := &s.root, 0
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "" {
			continue
		}
		if at = s.step(at, segment, grow); at == nil {
			return nil
		}
		if depth++; depth == maxDepth {
			break
		}
	}
	if at.route == nil && grow && s.routes < MaxRoutes {
		at.route = &route{}
		s.routes++
	}
	return at.route
}

func (s *Sampler) step(at *node, segment string, grow bool) *node {
	if next := at.named[segment]; next != nil {
		return next
	}
	named := !at.varies && isWord(segment)
	if top := at == &s.root; named && top {
		named = len(at.named) < maxTopNames
	} else if named && grow && len(at.named) >= maxNames {
		named = false
		s.makeVariable(at)
	}
	switch grow = grow && s.routes < MaxRoutes; {
	case named && grow:
		if at.named == nil {
			at.named = map[string]*node{}
		}
		at.named[strings.Clone(segment)] = &node{}
		return at.named[segment]
	case named:
		return nil
	case at.variable == nil && grow:
		at.variable = &node{}
	}
	return at.variable
}

// makeVariable drops the routes that took a place's values for names.
func (s *Sampler) makeVariable(at *node) {
	for _, child := range at.named {
		child.walk("", func(string, *route) { s.routes-- })
	}
	at.named, at.varies = nil, true
}

// isWord reports whether a segment looks like a name that a programmer chose. Only a version has a digit.
func isWord(segment string) bool {
	if version, ok := strings.CutPrefix(segment, "v"); ok && len(version) <= 2 &&
		strings.Trim(version, "0123456789") == "" {
		return true
	}
	foreign := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !strings.ContainsRune("-_.", r)
	}
	return len(segment) <= maxWord && !strings.ContainsFunc(segment, foreign)
}

func (n *node) walk(name string, visit func(name string, r *route)) {
	if n.route != nil {
		visit(cmp.Or(name, "/"), n.route)
	}
	for _, word := range slices.Sorted(maps.Keys(n.named)) {
		n.named[word].walk(name+"/"+word, visit)
	}
	if n.variable != nil {
		n.variable.walk(name+"/"+Variable, visit)
	}
}

// RouteOf returns the route of one target by its looks alone.
func RouteOf(target string) string {
	path, _, _ := strings.Cut(target, "?")
	return Rename(path, isWord)
}

// Rename makes a variable of each segment of a route that is not to be named.
func Rename(route string, named func(segment string) bool) string {
	segments := segmentsOf(route)
	for i, segment := range segments {
		if !named(segment) {
			segments[i] = Variable
		}
	}
	return "/" + strings.Join(segments, "/")
}

// InOwnWords leaves in the requests' routes only those words that the bot's source has, so that none is a
// user's. If the source has the first word of no route at all, then the routes are not written there, and stay.
func InOwnWords(requests []Request, source map[string]bool) {
	var named, written bool
	for _, r := range requests {
		if segments := segmentsOf(r.Route); len(segments) > 0 && segments[0] != Variable {
			named, written = true, written || source[segments[0]]
		}
	}
	if named && !written {
		return
	}
	for i, r := range requests {
		requests[i].Route = Rename(r.Route, func(segment string) bool { return source[segment] })
	}
}

// Words lists the words in the requests' routes.
func Words(requests []Request) (words []string) {
	for _, r := range requests {
		words = append(words, slices.DeleteFunc(segmentsOf(r.Route), func(s string) bool { return !isWord(s) })...)
	}
	slices.Sort(words)
	return slices.Compact(words)
}

func segmentsOf(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}
