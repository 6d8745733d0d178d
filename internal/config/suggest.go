package config

import (
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// suggest completes the message for an unknown key: with the nearest of its
// neighbours, or the section in which it belongs, or else all the choices.
func suggest(name, parent string, known []string) string {
	if near := nearest(name, known); near != "" {
		return "; did you mean " + strings.TrimPrefix(parent+"."+near, ".") + "?"
	}
	for _, key := range Keys() {
		if strings.HasSuffix("."+key, "."+name) {
			return "; did you mean " + key + "? Check the indentation"
		}
	}
	return "; the keys here are " + strings.Join(known, ", ")
}

func nearest(word string, choices []string) string {
	if len(word) > 64 {
		return ""
	}
	best, least := "", max(2, len(word)/3)+1
	for _, choice := range choices {
		if n := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(choice)); n < least {
			best, least = choice, n
		}
	}
	return best
}

// Keys lists every fixed key, such as "trial.soak".
func Keys() []string {
	keys := keysOf(reflect.TypeFor[Config](), "")
	slices.Sort(keys)
	return keys
}

func keysOf(t reflect.Type, prefix string) []string {
	var keys []string
	for name, i := range fields(t) {
		keys = append(keys, prefix+name)
		field := t.Field(i).Type
		if field.Kind() == reflect.Pointer {
			field = field.Elem()
		}
		if field.Kind() == reflect.Struct {
			keys = append(keys, keysOf(field, prefix+name+".")...)
		}
	}
	return keys
}
