// Package ui holds the files of the dashboard and of botworld's page. They are drawn in the
// browser from JSON, with no outside request, and foreign text only ever becomes a text node.
package ui

import (
	"embed"
	"net/http"
)

//go:embed assets
var files embed.FS

// policy lets a page run its own scripts and read its own node, and nothing else.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// Serve answers with one of the files, or 404.
func Serve(w http.ResponseWriter, r *http.Request, name string) {
	setHeaders(w)
	http.ServeFileFS(w, r, files, "assets/"+name)
}

// ServePage answers with one of the pages, under any status.
func ServePage(w http.ResponseWriter, status int, name string) error {
	page, err := files.ReadFile("assets/" + name)
	if err != nil {
		return err
	}
	setHeaders(w)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write(page) // the reader may have left
	return nil
}

func setHeaders(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-cache")
}
