package sample

import (
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/bwaa-net/bwaa/internal/config"
)

// privateNames are in the names of query parameters that hold a credential or an address.
var privateNames = []string{
	"token", "key", "secret", "pass", "pwd", "auth", "sig", "session", "sid", "code", "jwt", "otp", "nonce", "ticket",
	"credential", "mail", "phone", "address",
}

// publicNames have one of those in them by chance.
var publicNames = []string{"author", "keyword", "keywords", "design", "assignee"}

// Allowed reports whether a request may be kept or sent again. It is asked of those from other nodes too.
func Allowed(rules config.Sample, r Request) bool {
	u, err := url.ParseRequestURI(r.Target)
	switch {
	case !rules.Enabled || err != nil || !strings.HasPrefix(r.Target, "/"):
		return false
	case strings.ContainsAny(r.Target, "# ;"): // servers differ on where such a path ends
		return false
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return false
	case max(len(r.Target), len(r.Route)) > maxTarget || max(len(r.Host), len(r.Accept), len(r.Proto)) > maxHeader:
		return false
	case slices.ContainsFunc(rules.Exclude, func(route string) bool {
		return covers(route, u.Path) || covers(route, path.Clean(u.Path))
	}):
		return false
	}
	query, err := url.ParseQuery(u.RawQuery)
	for name, values := range query {
		if namesPrivate(name) || looksPrivate(name) || slices.ContainsFunc(values, looksPrivate) {
			return false
		}
	}
	const shortestToken = 6
	segments := segmentsOf(u.Path)
	for i, segment := range segments {
		named := i > 0 && len(segment) >= shortestToken && !isWord(segment) && namesPrivate(segments[i-1])
		if named || looksPrivate(segment) {
			return false
		}
	}
	return err == nil
}

func namesPrivate(name string) bool {
	name = strings.ToLower(name)
	return !slices.Contains(publicNames, name) &&
		slices.ContainsFunc(privateNames, func(part string) bool { return strings.Contains(name, part) })
}

// covers reports whether a path is at a route, or below it. Servers differ on case, so that does not count.
func covers(route, target string) bool {
	if plain, err := url.PathUnescape(route); err == nil {
		route = plain
	}
	pattern, segments := segmentsOf(route), segmentsOf(target)
	for i, want := range pattern {
		variable := want == "*" || strings.HasPrefix(want, ":") || strings.HasPrefix(want, "{")
		if i >= len(segments) || !variable && !strings.EqualFold(want, segments[i]) {
			return false
		}
	}
	return true
}

// looksPrivate reports whether a value may be a token, a phone number, or an e-mail or IP address.
func looksPrivate(value string) bool {
	const longNumber, longRun, longValue = 10, 16, 32
	if hasAddress(value) || strings.Contains(value, "@") || strings.Contains(value, "%40") {
		return true
	}
	if last := strings.LastIndexByte(value, '='); last >= 0 && namesPrivate(value[:last]) { // a URL within a URL
		return true
	}
	var digits, capitals, run, longest int
	for _, r := range value {
		if run++; !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			run = 0
		}
		if unicode.IsDigit(r) {
			digits++
		} else if unicode.IsUpper(r) {
			capitals++
		}
		longest = max(longest, run)
	}
	mixed := digits > 0 || capitals >= 4
	return digits >= longNumber || longest >= longValue ||
		mixed && (longest >= longRun || len(value) >= 20 && digits+capitals >= 6)
}

// hasAddress reports whether an IP address is among the parts of a value.
func hasAddress(value string) bool {
	for part := range strings.FieldsFuncSeq(value, func(r rune) bool { return strings.ContainsRune(" ,/=[]", r) }) {
		if strings.Count(part, ":") == 1 {
			part, _, _ = strings.Cut(part, ":")
		}
		if !strings.ContainsAny(part, ".:") {
			continue
		}
		if _, err := netip.ParseAddr(part); err == nil {
			return true
		}
	}
	return false
}
