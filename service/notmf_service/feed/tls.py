"""Whom an `mqtts` feed trusts, and how it proves who it is."""

import os
import ssl

from notmf_service.errors import InvalidInputError

_CA, _CERTIFICATE, _KEY = (f"NOTMF_FEED_{name}_FILE" for name in ("CA", "CERT", "KEY"))
_PASSWORD = "NOTMF_FEED_KEY_PASSWORD"
_WRONG_NAME = 62, 64  # OpenSSL's codes for a certificate of another host name or address

CLIENT_CERTIFICATE_ADVICE = (
    f"If the broker asks for a client certificate, check {_CERTIFICATE} and {_KEY}."
)


def tls_context() -> ssl.SSLContext:
    authority, certificate, key = (os.environ.get(v) or None for v in (_CA, _CERTIFICATE, _KEY))
    if key and not certificate:
        raise InvalidInputError(f"{_KEY} needs {_CERTIFICATE} too.")
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if authority:
            context.load_verify_locations(authority)
        else:
            context.load_default_certs()
    except OSError as error:
        raise InvalidInputError(
            f"Cannot use {_CA}: {error.strerror}. Give a file of certificates in PEM format."
        ) from None
    try:
        if certificate:
            # With no password at all, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(certificate, key, os.environ.get(_PASSWORD, ""))
    except OSError as error:
        raise InvalidInputError(
            f"Cannot use {_CERTIFICATE} with {_KEY}: {error.strerror}. Give a certificate and "
            f"its key in PEM format, and {_PASSWORD} if the key is encrypted."
        ) from None
    return context


def cause_of(error: BaseException | None) -> str:
    """Why a connection failed, with the remedy if TLS is to blame."""
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = (
            "Use the host name that the certificate has."
            if error.verify_code in _WRONG_NAME
            else f"If it is from a private authority, put that one's certificate in {_CA}."
        )
        return f"its certificate is not trusted ({error.verify_message}). {remedy}"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"{error}. Check that the port is one for TLS. {CLIENT_CERTIFICATE_ADVICE}"
    return str(error)
