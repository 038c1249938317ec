"""The server connects to no database that a client names."""

import socket

import pytest


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
@pytest.mark.parametrize("field", ["path", "url"])
def test_a_url_is_refused_without_a_connection(server, scheme, field):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"{scheme}://ann:s3cret@127.0.0.1:{listener.getsockname()[1]}/shop"
        response = server.http.post("/v1/databases", json={field: url})
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert response.is_client_error and "s3cret" not in response.text
