package config

import (
	"cmp"
	"errors"
	"os"
	"regexp"
	"strings"
)

// An Assignment is one variable of a .env file.
type Assignment struct {
	Name, Value string
	verbatim    bool // it was in single quotes
}

// ReadEnvFile reads a .env file. No error quotes it, since any part may be a secret. Go's dotenv libraries
// are not used, because they cut a password at its $, which those of Node and Python keep.
func ReadEnvFile(path string) (list []Assignment, _ error) {
	text, err := readSettings(path)
	if err != nil {
		return nil, err
	}
	start := regexp.MustCompile(`^[ \t]*(?:export[ \t]+)?([A-Za-z_][\w.-]*)[ \t]*(=|:[ \t]|$)`)
	for rest := text; rest != ""; {
		line, next, _ := strings.Cut(rest, "\n")
		m := start.FindStringSubmatch(line)
		switch trimmed := strings.TrimSpace(line); {
		case trimmed == "" || trimmed[0] == '#' || m != nil && m[2] == "": // a name alone sets nothing
		case m == nil:
			err = errors.New("this line is not NAME=value; a value of several lines needs quotes")
		default:
			a := Assignment{Name: m[1]}
			next, err = a.readValue(rest[len(m[0]):])
			list = append(list, a)
		}
		if err != nil {
			return nil, &Error{File: path, Line: 1 + strings.Count(text[:len(text)-len(rest)], "\n"),
				Problem: err.Error()}
		}
		rest = next
	}
	return list, nil
}

// readValue takes the value from the start of text, and returns the lines after it.
func (a *Assignment) readValue(text string) (rest string, _ error) {
	line, rest, _ := strings.Cut(text, "\n")
	a.Value = strings.TrimSpace(withoutComment(line))
	if text = strings.TrimLeft(text, " \t"); text != "" && strings.ContainsAny(text[:1], "'\"`") {
		end := closingQuote(text)
		if end < 0 {
			return "", errors.New("the quote that opens this value is never closed")
		}
		// Where more follows the quotes, as in "a" or "b", they are part of a plain value.
		if tail, after, _ := strings.Cut(text[end+1:], "\n"); strings.TrimSpace(withoutComment(" "+tail)) == "" {
			a.Value, a.verbatim, rest = text[1:end], text[0] != '"', after
			if !a.verbatim {
				a.Value = strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\"`, `"`, `\\`, `\`).Replace(a.Value)
			}
		} else if end > len(line) {
			return "", errors.New("the quote that opens this value is never closed")
		}
	}
	if strings.Contains(a.Value, notUTF8) {
		return "", errNotUTF8
	}
	return rest, nil
}

func withoutComment(line string) string {
	line, _, _ = strings.Cut(line, " #")
	line, _, _ = strings.Cut(line, "\t#")
	return line
}

func closingQuote(text string) int {
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			return i
		}
		if text[i] == '\\' && text[0] == '"' {
			i++
		}
	}
	return -1
}

// readEnvFile adds to bot.env those variables of bot.env_file that it does not set itself.
func (c *Config) readEnvFile() error {
	if c.Bot.EnvFile == "" {
		return nil
	}
	list, err := ReadEnvFile(string(c.Bot.EnvFile))
	if err != nil {
		return c.Errorf("bot.env_file", "%v", err)
	}
	if c.Bot.Env == nil {
		c.Bot.Env = map[string]*Secret{}
	}
	reference := regexp.MustCompile(`\$\{([A-Za-z_]\w*)(:-[^}]*)?\}`)
	earlier, size := map[string]*Secret{}, 0
	for _, a := range list {
		s, at := &Secret{source: a.Value, key: "bot.env_file", fromEnvFile: true}, 0
		for _, m := range reference.FindAllStringSubmatchIndex(a.Value, -1) {
			if a.verbatim || size+len(s.value) > maxFileSize {
				break
			}
			s.add(piece{text: a.Value[at:m[0]]})
			name, fallback, hasFallback := strings.Cut(a.Value[m[0]+2:m[1]-1], ":-")
			switch value, set := os.LookupEnv(name); {
			case c.setByNode(name):
				s.add(piece{text: name, late: true})
			case earlier[name] != nil && (earlier[name].value != "" || !hasFallback):
				s.add(earlier[name].pieces...)
			case set || hasFallback:
				s.add(piece{text: cmp.Or(value, fallback)})
			default:
				s.add(piece{text: a.Value[m[0]:m[1]]})
			}
			at = m[1]
		}
		s.add(piece{text: a.Value[at:]})
		if size += len(s.value); size > maxFileSize {
			return c.Errorf("bot.env_file", "has more than 1 MiB once its variables are filled in")
		}
		if earlier[a.Name] = s; c.Bot.Env[a.Name] == nil || c.Bot.Env[a.Name].fromEnvFile {
			c.Bot.Env[a.Name] = s
		}
	}
	return nil
}

// isPlainSetting reports whether a variable of the env file is one that a log is useless without, such as
// NODE_ENV or IRC_CHANNEL. Every other is blanked.
func isPlainSetting(name, value string) bool {
	last := strings.ToUpper(name[strings.LastIndex(name, "_")+1:])
	const plain = " ENV ENVIRONMENT LEVEL HOST SERVER PORT TZ LANG NICK NAME CHANNEL CHANNELS ROOMS ADAPTER "
	return strings.Contains(plain, " "+last+" ") && !secretName().MatchString(name) &&
		!strings.ContainsAny(value, "@?=")
}
