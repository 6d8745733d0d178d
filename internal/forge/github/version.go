package github

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

const versionHeader = "X-Github-Api-Version"

// versions are those of the API that the client works with. It starts with the first, which every
// Enterprise Server has too, and changes over when GitHub refuses the one in use.
var versions = [2]string{"2022-11-28", "2026-03-10"}

// A VersionError says that GitHub serves none of the versions.
type VersionError struct{ answer string }

func (e *VersionError) Error() string {
	return "GitHub refuses both versions of its API that this build knows, " + strings.Join(versions[:], " and ") +
		" (" + e.answer + "); upgrade bwaa"
}

var (
	aboutVersion = lazy.Regexp(`(?i)api.version|(supported|this|requested) version`)
	aboutThing   = lazy.Regexp(`(?i)delet|disabled|issue`)
)

// refusesVersion tells the answer to a version from a 410 for something that is gone. GitHub does not
// document the words of the first, but those of the second are known.
func refusesVersion(status int, body []byte) bool {
	if status != http.StatusGone {
		return status == http.StatusBadRequest && aboutVersion().Match(body)
	}
	var answer struct{ Message string }
	_ = json.Unmarshal(body, &answer) // a proxy's page has none
	return aboutVersion().Match(body) || answer.Message != "" && !aboutThing().MatchString(answer.Message)
}
