package replay

import (
	"cmp"
	"encoding/json"
	"maps"
	"mime"
	"slices"
	"strings"
	"unicode"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

// The bounds of an answer's shape.
const (
	maxDepth    = 6
	maxElements = 8  // of a list that are looked at
	maxKeys     = 40 // an object with more is a table, whose keys are data
	maxKey      = 40
)

// shapeOf lists the fields of a good answer. One that is not JSON has only its media type.
func shapeOf(o outcome, private func(key string) bool) []judge.Field {
	if o.Failed || o.Status/100 != 2 || o.body == nil {
		return nil
	}
	var value any // JSON of whatever shape
	if json.Unmarshal(o.body, &value) != nil || !strings.Contains(o.contentType, "json") && !isNested(value) {
		media, _, _ := mime.ParseMediaType(o.contentType)
		if len(o.body) == 0 {
			media = "empty"
		}
		return []judge.Field{{Type: clip.Line(cmp.Or(media, "text"), maxKey)}}
	}
	s := shape{map[judge.Field]bool{}, private}
	s.add("", value, 0)
	return slices.Collect(maps.Keys(s.fields))
}

func isNested(value any) bool {
	switch value.(type) {
	case map[string]any, []any:
		return true
	}
	return false
}

type shape struct {
	fields  map[judge.Field]bool
	private func(key string) bool
}

func (s shape) add(path string, value any, depth int) {
	kind := judge.Null
	switch v := value.(type) {
	case bool:
		kind = "a boolean"
	case float64:
		kind = "a number"
	case string:
		kind = "a string"
	case []any:
		kind = "a list"
		for _, element := range v[:min(len(v), maxElements)] {
			if depth < maxDepth {
				s.add(path+"[]", element, depth+1)
			}
		}
	case map[string]any:
		kind = judge.Object
		for key, inner := range v {
			if depth < maxDepth && len(v) <= maxKeys && isName(key) && !s.private(key) {
				s.add(strings.TrimPrefix(path+"."+key, "."), inner, depth+1)
			}
		}
	}
	s.fields[judge.Field{Path: path, Type: kind}] = true
}

// isName reports whether a key looks like one that a programmer wrote, and not like an ID or a time.
// Its only digits are a few at its end, as in sha256.
func isName(key string) bool {
	word := strings.TrimRight(key, "0123456789")
	foreign := func(r rune) bool { return !unicode.IsLetter(r) && !strings.ContainsRune("_-$", r) }
	numbered := len(word) < len(key) &&
		(len(key)-len(word) > 3 || strings.HasSuffix(word, "-") || strings.HasSuffix(word, "_"))
	return word != "" && len(key) <= maxKey && !numbered && !strings.ContainsFunc(word, foreign)
}
