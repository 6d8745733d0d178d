// Package logscan finds the error lines in a program's output, and counts them by pattern.
package logscan

import (
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

// maxText is how much of a line that is not JSON is looked at. Matching takes about a microsecond a byte.
const maxText = 512

type expressions struct{ colour, level, pair, text, noError, request, remark, date, quoted *regexp.Regexp }

// forms are compiled when the first line needs them, which in most processes is never.
var forms = sync.OnceValue(func() *expressions {
	anyOf := func(list ...string) *regexp.Regexp { return regexp.MustCompile(strings.Join(list, "|")) }
	return &expressions{
		colour: anyOf(`\x1b\[[0-9;]*[A-Za-z]`),
		level: anyOf(
			`(?i:\[(trace|debug|info|notice|warn|warning|error|fatal|crit)\])`,
			`\b(TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|FATAL|CRITICAL|SEVERE|PANIC)\b`,
			`\b(DBG|INF|WRN|ERR|FTL|DEBU|ERRO|FATA)\b`,       // zerolog, logrus
			`\t(debug|info|warn|error|dpanic|panic|fatal)\t`, // zap
			`^([IWEF])\d{4} \d\d:`, // glog
		),
		pair: anyOf(`(?:^| )([\w.]+)=(?:"((?:[^"\\]|\\.)*)"?|(\S*))`),
		text: anyOf(
			`^Traceback \(most recent`,                              // Python
			`[\w.$]*(?:Error|Exception)(?::| \[| in thread|$)`,      // Node, Python, Java
			`\b(?:panic:|panic serving|fatal error:|panicked at)`,   // Go, Rust
			`\b[A-Z]\w+Error (?:- |\()|[^: ][^:]* \([\w:]+Error\)$`, // Ruby
			`(?i:\b(?:uncaught|unhandled) ?(?:exception|error|rejection|promise))`,
			`(?i:\b(?:failed to|unable to|could not|couldn't|cannot|can't) \w+)`,
			`(?i:\b(?:error|fatal|failed|failure)(?: (?:\w+ing|while|in|on|from)\b[^:]*)?: *\S)`,
			`(?i:\bconnection refused|\bno such host)`,
			`\bE(?:CONNREFUSED|CONNRESET|NOTFOUND|TIMEDOUT|ACCES|ADDRINUSE|HOSTUNREACH|AI_AGAIN)\b`,
		),
		noError: anyOf(`(?i)^(?:error|failed|failure): *(?:0|null|nil|<nil>|none|false|undefined|no) *` +
			`(?:$|[,;.})]|\w+[:=])`),
		request: anyOf(`\b[A-Z]{3,7} /\S*(?:(?: HTTP/[\d.]+"?)? [1-4]\d\d\b|$)`),
		// What follows one of these is a lesser level's message, or someone's words in a chat.
		remark: anyOf(`(?i:\b(?:debug|verbose|info|warn)|warning): |<[^<>\s]+> |\bPRIVMSG \S+ :`),
		date:   anyOf(`\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)\b`),
		quoted: anyOf(`\B'[^']*'\B|\B"[^"]*"\B`),
	}
})

// errorIn returns what an error line says, without what comes before that, such as its time. For any
// other line, the rest of a stack trace included, it returns "".
func errorIn(line string) string {
	if r := jsonRecord(line); len(r) > 0 {
		return r.errorText("")
	}
	line = strings.TrimRight(forms().colour.ReplaceAllString(line[:min(len(line), maxText)], ""), " \r")
	if strings.Contains(line, "=") {
		if r := logfmtRecord(line); r.level() != "" && strings.Trim(r.level(), "0123456789") != "" {
			return r.errorText(strings.ReplaceAll(line, `"`, ""))
		}
	}
	return errorInText(line)
}

// errorInText goes by whichever comes first in a line: a level, the words of an error, or a remark.
func errorInText(line string) string {
	f := forms()
	if strings.HasPrefix(line, "    ") || strings.HasPrefix(line, "\t") || f.request.MatchString(line) {
		return ""
	}
	at, level := len(line), ""
	if m := f.level.FindStringSubmatchIndex(line); m != nil {
		at, level = m[0], string(f.level.ExpandString(nil, "$1$2$3$4$5", line, m))
	}
	m := f.text.FindStringIndex(line)
	if m != nil && m[0] < at && line[0] != ' ' && !f.noError.MatchString(line[m[0]:]) {
		at, level = m[0], "error"
	}
	if !isError(level) || f.remark.MatchString(line[:at]) {
		return ""
	}
	if first, _, _ := strings.Cut(strings.ToLower(line[at:]), ":"); first == "failed" || first == "failure" {
		at = strings.LastIndexByte(strings.TrimRight(line[:at], " "), ' ') + 1 // the word before says what did
	}
	return strings.TrimSpace(line[at:])
}

func isError(level string) bool {
	switch strings.ToLower(level) {
	case "error", "err", "erro", "eror", "e", "fatal", "fata", "ftl", "f", "crit", "critical", "severe", "panic",
		"dpanic", "alert", "emerg", "50", "60":
		return true
	}
	return false
}

// patternWords is how much of a message its pattern keeps. What varies tends to come later.
const patternWords = 8

// beforeName are the words that a nick tends to follow.
var beforeName = []string{"user", "nick", "from", "for", "by"}

// patternOf reduces a message to what its kind has in common: no numbers, paths, names or quoted values.
func patternOf(message string) string {
	if strings.HasPrefix(message, judge.Traceback) {
		return judge.Traceback
	}
	f := forms()
	message = f.quoted.ReplaceAllString(message[:min(len(message), maxText)], "0")
	var words []string
	last := ""
	for word := range strings.FieldsSeq(f.date.ReplaceAllString(message, "0")) {
		if !strings.ContainsFunc(word, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }) {
			continue
		}
		if strings.ContainsAny(word, `0123456789/\@#<=`) || slices.Contains(beforeName, strings.ToLower(last)) {
			word = "_"
		}
		if word != "_" || last != "_" {
			words = append(words, word)
		}
		last = word
	}
	return clip.Line(strings.Join(words[:min(len(words), patternWords)], " "), maxExample)
}
