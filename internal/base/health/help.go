package health

import (
	"os"
	"path/filepath"
	"regexp"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// Page is the page of the manual that has a section for each warning.
const Page = "docs/symptoms.md"

const (
	onlineManual = "https://github.com/bwaa-net/bwaa/blob/main/"
	// packagedManual is where packaging/nfpm.yaml puts the manual, as seen from the binary's folder.
	packagedManual = "../share/doc/bwaa"
)

// families are the codes that hold a name, such as a channel's, and so share a section. The first match counts.
var families = []struct {
	codes   func() *regexp.Regexp
	section string
}{
	{lazy.Regexp(`^announce/`), "announce"},
	{lazy.Regexp(`^chat-irc-muted-`), "chat-irc-muted"},
	{lazy.Regexp(`^chat-irc-`), "chat-irc-channel"},
	{lazy.Regexp(`^chat-reply-`), "chat-reply"},
	{lazy.Regexp(`^damaged-`), "damaged"},
	{lazy.Regexp(`^fleet-.+-\d+$`), "fleet-connection"},
	{lazy.Regexp(`^record-`), "record"},
}

// Section returns the heading under which Page explains a code. It needs nothing but the code,
// which is all that a node of an older build sends.
func Section(code string) string {
	for _, family := range families {
		if family.codes().MatchString(code) {
			return family.section
		}
	}
	return code
}

// Help says where someone on this host can read about a code: in the manual that was installed
// with this binary, or else on the web.
func Help(code string) string { return localPage() + "#" + Section(code) }

// helpURL is Help for a reader who may be on another host.
func helpURL(code string) string { return onlineManual + Page + "#" + Section(code) }

var localPage = sync.OnceValue(func() string {
	binary, err := os.Executable()
	if err != nil {
		return onlineManual + Page
	}
	return pageFor(binary)
})

func pageFor(binary string) string {
	path := filepath.Join(filepath.Dir(binary), packagedManual, Page)
	if _, err := os.Stat(path); err != nil {
		return onlineManual + Page
	}
	return path
}
