// Package logscan finds the error lines in a program's output, and counts them by pattern.
package logscan

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

// forms are compiled when the first line needs them, which in most processes is never.
var forms = sync.OnceValue(func() (f struct{ colour, level, text, harmless, date, quoted *regexp.Regexp }) {
	f.colour = regexp.MustCompile(`\x1b\[[0-9;]*[A-Za-z]`)
	f.level = regexp.MustCompile(`\b(?:level|lvl|severity)="?(\w+)|\[(?i:(trace|debug|info|notice|warn|warning|error|` +
		`fatal|crit))\]|\b(TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|ERR|FATAL|CRITICAL|SEVERE|PANIC)\b`)
	f.text = regexp.MustCompile(strings.Join([]string{
		`^Traceback \(most recent`,                         // Python
		`[\w.$]*(?:Error|Exception)(?::| \[| in thread|$)`, // Node, Python, Java
		`\b(?:panic:|panic serving|fatal error:)`,          // Go
		`(?i:\b(?:uncaught|unhandled) ?(?:exception|error|rejection|promise))`,
		`(?i:\b(?:failed to|unable to|could not|couldn't|cannot|can't) \w+)`,
		`(?i:(?:\w+ )?\b(?:error|fatal|failed|failure)(?: (?:\w+ing|while|in|on|from)\b[^:]{0,80})?: *\S)`,
		`(?i:\bconnection refused)|\bE(?:CONNREFUSED|CONNRESET|NOTFOUND|TIMEDOUT|ACCES|ADDRINUSE|HOSTUNREACH)\b`,
	}, "|"))
	f.harmless = regexp.MustCompile(`(?i)\b(?:error|failed|failure): *(?:0|null|nil|<nil>|none|false|undefined|no)\b|` +
		`Warning: |" [1-4]\d\d `)
	f.date = regexp.MustCompile(`\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)\b`)
	f.quoted = regexp.MustCompile(`\B'[^']*'\B|\B"[^"]*"\B`)
	return f
})

// stems are in every error line, so that most other lines need no closer look.
var stems = []string{
	"err", "exception", "fatal", "crit", "severe", "panic", "traceback", "fail", "unable", "could", "cannot", "can't",
	"refused", "uncaught", "unhandled", "econn", "enotfound", "etimedout", "eacces", "eaddr", "ehost", `"level":5`,
	`"level":6`, `"level": 5`, `"level": 6`, "alert", "emerg",
}

// errorIn returns what an error line says, without what comes before that, such as its time. For any
// other line, the rest of a stack trace included, it returns "".
func errorIn(line string) string {
	lower := strings.ToLower(line)
	if !slices.ContainsFunc(stems, func(stem string) bool { return strings.Contains(lower, stem) }) {
		return ""
	}
	f := forms()
	line = strings.TrimRight(f.colour.ReplaceAllString(line, ""), " \r")
	if strings.HasPrefix(line, "{") {
		if message, isJSON := errorInJSON(line); isJSON {
			return message
		}
	}
	if m := f.level.FindStringSubmatchIndex(line); m != nil {
		level := f.level.ReplaceAllString(line[m[0]:m[1]], "$1$2$3")
		switch {
		case !isError(level):
			return ""
		case m[2] >= 0: // logfmt
			return "error: " + strings.NewReplacer(`"`, "", "=", " ").Replace(strings.TrimLeft(line[m[1]:], `" `))
		}
		return line[m[0]:]
	}
	indented := strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t")
	if at := f.text.FindStringIndex(line); at != nil && !indented && !f.harmless.MatchString(line) {
		return line[at[0]:]
	}
	return ""
}

func isError(level string) bool {
	switch strings.ToLower(level) {
	case "error", "err", "eror", "fatal", "crit", "critical", "severe", "panic", "dpanic", "alert", "emerg", "50", "60":
		return true
	}
	return false
}

func errorInJSON(line string) (message string, isJSON bool) {
	var record map[string]json.RawMessage
	if json.Unmarshal([]byte(line), &record) != nil {
		return "", false
	}
	first := func(names ...string) string {
		for _, name := range names {
			var text string
			var inner struct{ Message string }
			if value := record[name]; json.Unmarshal(value, &text) == nil || json.Unmarshal(value, &inner) == nil {
				return text + inner.Message
			} else if value != nil {
				return string(value)
			}
		}
		return ""
	}
	if !isError(first("level", "severity", "lvl", "levelname", "log.level")) {
		return "", true
	}
	return strings.TrimSpace("error: " + first("msg", "message", "event") + " " + first("err", "error")), true
}

// patternWords is how much of a message its pattern keeps. What varies tends to come later.
const patternWords = 8

// patternOf reduces a message to what its kind has in common: no numbers, paths or quoted values.
func patternOf(message string) string {
	if strings.HasPrefix(message, judge.Traceback) {
		return judge.Traceback
	}
	f := forms()
	var words []string
	for word := range strings.FieldsSeq(f.date.ReplaceAllString(f.quoted.ReplaceAllString(message, "0"), "0")) {
		if strings.ContainsAny(word, `0123456789/\@`) {
			word = "_"
		}
		if word != "_" || len(words) == 0 || words[len(words)-1] != "_" {
			words = append(words, word)
		}
	}
	return strings.Join(words[:min(len(words), patternWords)], " ")
}
