package setup

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

func (h Host) writeServices(b *strings.Builder) {
	switch {
	case h.ReadyLine != "":
		fmt.Fprintf(b, "  services:\n    chat:\n      core:\n        log: %s\n", scalar(h.ReadyLine))
	case len(h.Services) > 0:
		b.WriteString("  services:\n")
		for _, name := range slices.Sorted(maps.Keys(h.Services)) {
			writeValue(b, "    ", scalar(name), reflect.ValueOf(h.Services[name]))
		}
	case h.Singleton:
		b.WriteString("  # To have the bot count as up only once it is connected, name what it prints then:\n" +
			"  # services:\n  #   chat: {core: {log: \"Logged in as\"}}\n")
	case h.Serve != nil:
		b.WriteString("  # The bot counts as up once its port takes connections, until you name what to check:\n" +
			"  # services:\n  #   web: {core: {http: /healthz}}\n")
	default:
		b.WriteString("  # A trial sees only the bot's process and its log, until you name what to check:\n" +
			"  # services:\n  #   web: {core: {http: \"http://127.0.0.1:8080/healthz\"}}\n")
	}
}

// writeValue writes a part of a service by the config's own keys, so that every kind of check arrives.
func writeValue(b *strings.Builder, indent, key string, v reflect.Value) {
	if v.IsZero() || key == "" || key == "-" {
		return
	}
	if v = reflect.Indirect(v); v.Kind() != reflect.Struct {
		text := fmt.Sprint(v.Interface())
		if v.Kind() == reflect.String {
			text = scalar(text)
		}
		fmt.Fprintf(b, "%s%s: %s\n", indent, key, text)
		return
	}
	fmt.Fprintf(b, "%s%s:\n", indent, key)
	for i := range v.NumField() {
		writeValue(b, indent+"  ", v.Type().Field(i).Tag.Get("yaml"), v.Field(i))
	}
}
