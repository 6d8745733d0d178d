package setup

import (
	"cmp"
	"regexp"
	"strings"
)

const (
	chatLibraries = `(hubot|discord(?:\.js|\.py|go|rb)?|nextcord|py-cord|disnake|eris|serenity|` +
		`irc(?:-framework|-go|3)?|go-irc(?:event)?|goirc|girc|pydle|sopel|limnoria|errbot|cinch|` +
		`slack[-_/](?:bolt|sdk|go|rtm-api|socket-mode)|telegraf|grammy|aiogram|teloxide|telebot|tmi\.js|twitchio|` +
		`(?:python-|node-)?telegram(?:-bot(?:-api)?)?|matrix-(?:js-sdk|nio|bot-sdk)|mautrix)`

	readyEvent = `(?i:["'](?:client)?ready["']|\bon_ready\b|["'](?:registered|001)["']|RPL_WELCOME)|` +
		`\.ClientReady\b|discordgo\.Ready\b|girc\.CONNECTED`
	// printsText finds the literal that a call starts with. Python's logging is left out, since it may be off.
	printsText = `\b(?:console\.(?:log|info)|print|(?:log|fmt)\.Print(?:f|ln)?|slog\.Info)` +
		`\(\s*f?["'` + "`" + `]([^\n]*)`
)

// chatLibrary returns the one that the project depends on, or "". A word in its code may be only a link.
func chatLibrary(code sources) string {
	return cmp.Or(
		code.named("package.json").find(`"@?`+chatLibraries+`"\s*:`),
		code.named("go.mod").find(`(?m)/`+chatLibraries+`(?:/\S+|\.v\d)? v\S+\s*$`),
		code.named("requirements.txt", "*.toml", "Gemfile").find(
			`(?im)(?:^|^gem ["']|[\[ ]["'])`+chatLibraries+`(?:\s*[=<>~\[]|["']|\s*$)`),
		code.named("*.py").find(`(?m)^(?:import|from) `+chatLibraries+`\b`))
}

func (h *Host) guessChat(code sources) {
	library := chatLibrary(code)
	if library == "" && code.find(`\bPRIVMSG\b`) != "" {
		library = "IRC"
	}
	if library == "" {
		return
	}
	h.Singleton = true
	h.WhyOnce = "it uses " + library + ", and two chat bots would both answer"
	h.because("singleton", "%s", h.WhyOnce)
	if line, file := readyLine(code); line != "" {
		h.ReadyLine = line
		h.because("services", "%s prints %q once the bot is connected", file, line)
	}
}

// readyLine returns what the bot prints when it has logged in. A wrong line would make it look down for good,
// so this takes only the first thing that a handler of that event prints, before any branch.
func readyLine(code sources) (line, file string) {
	event, prints := regexp.MustCompile(readyEvent), regexp.MustCompile(printsText)
	for _, s := range code {
		for _, at := range event.FindAllStringIndex(s.text, 20) {
			handler := s.text[at[1]:min(len(s.text), at[1]+400)]
			m := prints.FindStringSubmatchIndex(handler)
			if m == nil || matches(`\b(if|for|catch|except|def|case|switch)\b|\.(on|once|command)\(|\n\}`,
				handler[:m[0]]) {
				continue
			}
			// Only plain words, which mean the same as text and as a pattern.
			literal := regexp.MustCompile("^[^\"'`]*").FindString(handler[m[2]:m[3]])
			filledIn := regexp.MustCompile(`\$?\{[^}]*\}?|%[#+]?\w|\\(x..|u....|\d+|.)(\[[\d;]*m)?`)
			literal = filledIn.ReplaceAllString(literal, "|")
			for _, words := range regexp.MustCompile(`\w[\w ,!-]*\w`).FindAllString(literal, -1) {
				if lower := strings.ToLower(words); !matches(`\b(not|fail\w*|error)\b`, lower) &&
					matches(`\b(logged (in|on)|signed in|ready|connected|registered|online|joined)\b`, lower) {
					return words, s.name
				}
			}
		}
	}
	return "", ""
}
