package config

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// Reread loads the config's files again, for a node.
func (c *Config) Reread() (*Config, error) {
	fresh, err := Load(c.files[0], c.files[1:]...)
	if err == nil {
		err = fresh.ForNode()
	}
	if err != nil {
		return nil, err
	}
	if fresh.Chat != nil && fresh.Chat.IRC != nil {
		_, err = fresh.Login("chat.irc", fresh.Chat.IRC)
	}
	if fresh.Fleet != nil {
		for i, n := range fresh.Fleet.Networks {
			_, loginErr := fresh.Login(FleetNetworkKey(i), n.IRC())
			err = cmp.Or(err, loginErr)
		}
	}
	return fresh, err
}

// Changes lists the keys whose values differ in another config, in order. A secret counts by its
// value, and a section that only one of them has counts as one key.
func (c *Config) Changes(other *Config) []string {
	keys := changes(reflect.ValueOf(c), reflect.ValueOf(other), "")
	for i, key := range keys {
		keys[i] = other.ForForge(key)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func changes(a, b reflect.Value, key string) (keys []string) {
	if a.Kind() == reflect.Pointer && !a.IsNil() && !b.IsNil() {
		a, b = a.Elem(), b.Elem()
	}
	if isSection(a.Type()) {
		for name, i := range fields(a.Type()) {
			keys = append(keys, changes(a.Field(i), b.Field(i), strings.TrimPrefix(key+"."+name, "."))...)
		}
	} else if differ(a, b) {
		keys = []string{key}
	}
	return keys
}

func differ(a, b reflect.Value) bool {
	switch {
	case a.Type() == reflect.TypeFor[Secret]():
		return a.Interface().(Secret).value != b.Interface().(Secret).value
	case a.Kind() == reflect.Map:
		return a.Len() != b.Len() || slices.ContainsFunc(a.MapKeys(), func(name reflect.Value) bool {
			return !b.MapIndex(name).IsValid() || len(changes(a.MapIndex(name), b.MapIndex(name), "")) > 0
		})
	case a.Kind() == reflect.Slice:
		for i := range min(a.Len(), b.Len()) {
			if len(changes(a.Index(i), b.Index(i), "")) > 0 {
				return true
			}
		}
		return a.Len() != b.Len()
	}
	return !a.Equal(b)
}

// isSection reports whether a type has keys of its own.
func isSection(t reflect.Type) bool { return t.Kind() == reflect.Struct && len(fields(t)) > 0 }

// Keep gives a key, which Changes has listed, the value that it has in an earlier config.
func (c *Config) Keep(key string, earlier *Config) {
	to, from := reflect.ValueOf(c), reflect.ValueOf(earlier)
	for name := range strings.SplitSeq(key, ".") {
		to, from = reflect.Indirect(to), reflect.Indirect(from)
		i := fields(to.Type())[name]
		to, from = to.Field(i), from.Field(i)
	}
	to.Set(from)
}

// AnyUnder reports whether one of the keys is one of the sections, or lies within one.
func AnyUnder(keys []string, sections ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool {
		return slices.ContainsFunc(sections, func(section string) bool {
			return strings.HasPrefix(key+".", section+".")
		})
	})
}
