package logscan

import (
	"cmp"
	"encoding/json"
	"strings"
)

// A record is the fields of a structured line.
type record map[string]string

// jsonRecord reads field by field, so a line that was cut short still has its first ones.
func jsonRecord(line string) record {
	r, decoder := record{}, json.NewDecoder(strings.NewReader(line))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return r
	}
	for {
		token, _ := decoder.Token()
		name, isName := token.(string)
		var value json.RawMessage
		if !isName || decoder.Decode(&value) != nil {
			return r
		}
		var text string
		var inner struct{ Message string }
		if json.Unmarshal(value, &text) != nil && json.Unmarshal(value, &inner) != nil {
			text = string(value)
		}
		r[name] = text + inner.Message
	}
}

func logfmtRecord(line string) record {
	r := record{}
	for _, m := range forms().pair.FindAllStringSubmatch(line, -1) {
		r[m[1]] = cmp.Or(r[m[1]], m[2], m[3])
	}
	return r
}

func (r record) level() string {
	return cmp.Or(r["level_name"], r["levelname"], r["level"], r["severity"], r["lvl"], r["log.level"])
}

// errorText returns what the record says if it is an error, leaving out the fields that vary.
func (r record) errorText(otherwise string) string {
	if !isError(r.level()) {
		return ""
	}
	text, cause := cmp.Or(r["msg"], r["message"], r["event"], r["fields"]), cmp.Or(r["err"], r["error"])
	if !strings.Contains(text, cause) { // pino takes the message from the error, if it is given no other
		text += " " + cause
	}
	return strings.TrimSpace("error: " + cmp.Or(strings.TrimSpace(text), otherwise))
}
