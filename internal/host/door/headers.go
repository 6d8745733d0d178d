package door

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// dropHopHeaders removes the headers that are about one connection (RFC 9110, section 7.6.1).
func dropHopHeaders(h http.Header) {
	for _, list := range h["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			h.Del(strings.TrimSpace(name))
		}
	}
	for name := range h {
		switch name {
		case "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization", "Te",
			"Trailer", "Transfer-Encoding", "Upgrade":
			delete(h, name)
		}
	}
}

// upgradeOf returns the protocol to which a request asks to switch, or "". HTTP/2 is not passed on,
// since its requests would reach the bot with whatever X-Forwarded headers the client likes.
func upgradeOf(r *http.Request) string {
	protocol := r.Header["Upgrade"]
	if len(protocol) == 0 || r.Proto != "HTTP/1.1" || httpguts.HeaderValuesContainsToken(protocol, "h2c") ||
		!httpguts.HeaderValuesContainsToken(r.Header["Connection"], "upgrade") {
		return ""
	}
	return strings.Join(protocol, ", ")
}

// Header values that every request can share, since nothing changes them.
var schemeHTTP, schemeHTTPS = []string{"http"}, []string{"https"}

// rewrite makes a request's headers those that the bot is to get.
func (s *Settings) rewrite(r *http.Request, upgrade string) {
	h := r.Header
	takesTrailers := httpguts.HeaderValuesContainsToken(h["Te"], "trailers")
	dropHopHeaders(h)
	delete(h, "Expect") // the door's own server answers that
	if takesTrailers {
		h["Te"] = []string{"trailers"}
	}
	if upgrade != "" {
		h["Connection"], h["Upgrade"] = []string{"Upgrade"}, []string{upgrade}
	}
	s.setForwarded(r)
}

// setForwarded tells the bot who is asking. What the client says of that counts only if it is a trusted proxy.
func (s *Settings) setForwarded(r *http.Request) {
	h := r.Header
	ip, _, _ := net.SplitHostPort(r.RemoteAddr)
	trusted := s.trusts(ip)
	for name := range h {
		if namesTheClient(name) && (!trusted || strings.Contains(name, "_")) {
			delete(h, name)
		}
	}
	if earlier := h["X-Forwarded-For"]; len(earlier) > 0 {
		ip = strings.Join(earlier, ", ") + ", " + ip
	}
	h["X-Forwarded-For"] = []string{ip}
	if h["X-Forwarded-Host"] == nil {
		h["X-Forwarded-Host"] = []string{r.Host}
	}
	switch {
	case h["X-Forwarded-Proto"] != nil:
	case r.TLS != nil:
		h["X-Forwarded-Proto"] = schemeHTTPS
	default:
		h["X-Forwarded-Proto"] = schemeHTTP
	}
}

func (s *Settings) trusts(ip string) bool {
	if len(s.proxies) == 0 {
		return false
	}
	addr, err := netip.ParseAddr(ip)
	addr = addr.WithZone("")
	return err == nil && slices.ContainsFunc(s.proxies, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// namesTheClient includes the spellings with underscores, which WSGI and CGI take for dashes.
func namesTheClient(name string) bool {
	if name[0] != 'X' {
		return name == "Forwarded"
	}
	name = strings.ToLower(strings.ReplaceAll(name, "_", "-"))
	return strings.HasPrefix(name, "x-forwarded-") || name == "x-real-ip"
}
